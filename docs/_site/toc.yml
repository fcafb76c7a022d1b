# The site's menus. Every page must be listed, by its path from the repository's root.
root: docs/index
entries:
  - file: docs/install
    title: Install
  - file: docs/getting-started
    title: Getting started
  - file: docs/guides/index
    title: Guides
    entries:
      - file: docs/guides/prepare-your-data
      - file: docs/guides/who-grows-differently
      - file: docs/guides/who-benefits
      - file: docs/guides/other-outcomes
      - file: docs/guides/curves-that-level-off
      - file: docs/guides/are-the-splits-real
      - file: docs/guides/check-the-model
      - file: docs/guides/validate-the-tree
      - file: docs/guides/try-other-models
      - file: docs/guides/is-a-tree-enough
      - file: docs/guides/test-the-effects
      - file: docs/guides/make-a-figure
      - file: docs/guides/write-it-up
      - file: docs/guides/sample-size
      - file: docs/guides/forecast-one-person
      - file: docs/guides/coming-from-r
  - file: vignettes/README
    title: Vignettes
    entries:
      - glob: vignettes/0*
  - file: docs/methods/index
    title: Methods
    entries:
      - file: docs/methods/algorithm
      - file: docs/methods/check-of-splits
      - file: docs/methods/marginal
      - file: docs/methods/one-effect
      - file: docs/methods/growth-trees
      - file: docs/methods/structures
      - file: docs/methods/nonlinear
      - file: docs/methods/intervals
      - file: docs/methods/model-checks
      - file: docs/methods/forecasts
      - file: docs/methods/resampling
      - file: docs/methods/forests
      - file: docs/methods/replication
      - file: docs/speed
  - file: docs/reference/index
    title: Reference
    entries:
      - file: docs/reference/api
        entries:
          - glob: docs/reference/api/*
      - file: docs/reference/formulas
      - file: docs/reference/data
      - file: docs/reference/files
      - file: docs/reference/results
      - file: docs/reference/plots
      - file: docs/reference/command-line
      - file: docs/reference/parallel
      - file: docs/reference/scikit-learn
      - file: docs/reference/format
      - file: data/README
      - file: CHANGELOG
      - file: docs/contributing
  - file: docs/glossary
    title: Glossary
  - file: docs/troubleshooting
    title: Troubleshooting
