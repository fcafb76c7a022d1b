"""The works that a draft may cite."""

#: By the words that cite each.
_WORKS = {
    "Arnold et al., 2021": "Arnold, M., Voelkle, M. C., & Brandmaier, A. M. (2021). Score-guided "
    "structural equation model trees. Frontiers in Psychology, 11, 564403.",
    "Brandmaier et al., 2013": "Brandmaier, A. M., von Oertzen, T., McArdle, J. J., & "
    "Lindenberger, U. (2013). Structural equation model trees. Psychological Methods, 18, 71–86.",
    "Fokkema et al., 2018": "Fokkema, M., Smits, N., Zeileis, A., Hothorn, T., & Kelderman, H. "
    "(2018). Detecting treatment-subgroup interactions in clustered data with generalized linear "
    "mixed-effects model trees. Behavior Research Methods, 50, 2016–2034.",
    "Fokkema & Zeileis, 2024": "Fokkema, M., & Zeileis, A. (2024). Subgroup detection in linear "
    "growth curve models with generalized linear mixed model (GLMM) trees. Behavior Research "
    "Methods, 56, 6759–6780.",
    "Holm, 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics, 6, 65–70.",
    "Kundu & Harezlak, 2019": "Kundu, M. G., & Harezlak, J. (2019). Regression trees for "
    "longitudinal data with baseline covariates. Biostatistics & Epidemiology, 3, 1–22.",
    "Lindstrom & Bates, 1990": "Lindstrom, M. J., & Bates, D. M. (1990). Nonlinear mixed effects "
    "models for repeated measures data. Biometrics, 46, 673–687.",
    "Loh, 1987": "Loh, W.-Y. (1987). Calibrating confidence coefficients. Journal of the American "
    "Statistical Association, 82, 155–162.",
    "Satterthwaite, 1946": "Satterthwaite, F. E. (1946). An approximate distribution of estimates "
    "of variance components. Biometrics Bulletin, 2, 110–114.",
    "Zeileis et al., 2008": "Zeileis, A., Hothorn, T., & Hornik, K. (2008). Model-based recursive "
    "partitioning. Journal of Computational and Graphical Statistics, 17, 492–514.",
}


def cited_in(paragraphs: list[str]) -> list[str]:
    """The references of some paragraphs, in alphabetical order."""
    return [work for citation, work in _WORKS.items() if any(citation in p for p in paragraphs)]
