"""Sphinx's settings. docs/contributing.md gives the command that builds the site.

The source folder is the repository's root, so that a relative link between the manual, the
vignettes and the changelog is the same in the site as in the repository.
"""

import sys
from pathlib import Path

import glmmtree

sys.path.append(str(Path(__file__).with_name("_site")))

project = "glmmtree"
author = copyright = "The glmmtree developers"
release = version = glmmtree.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # puts MathJax in the site, which then needs no network
    "sphinx_external_toc",
    "api_pages",
]

include_patterns = ["docs/**", "vignettes/*", "data/README.md", "CHANGELOG.md"]
exclude_patterns = [".*", "**/.*", "build"]
external_toc_path = "docs/_site/toc.yml"

myst_enable_extensions = ["dollarmath"]
smartquotes = False  # readers copy values such as "keep" into their code
myst_heading_anchors = 6
nb_execution_mode = "off"  # vignettes/run.py stores the outputs

default_role = "py:obj"
add_function_parentheses = False
autodoc_typehints = "none"
autosummary_generate = False  # api_pages writes the pages, and the tables of members
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"glmmtree {release}"
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_extra_path = ["_site/index.html"]
html_show_sourcelink = False
html_context = {"default_mode": "light"}  # the figures have white backgrounds
html_theme_options = {
    "header_links_before_dropdown": 8,
    "navbar_align": "left",
    "navbar_end": [],
    "navbar_persistent": ["search-button"],
    "footer_end": [],
    "show_toc_level": 2,
}
# These pages have none below them, so their section's menu would be empty.
html_sidebars = {
    f"docs/{page}": [] for page in ("install", "getting-started", "glossary", "troubleshooting")
}
