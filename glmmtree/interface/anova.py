"""The comparison of fitted models."""

from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit, contents
from glmmtree.report.table import ResultTable, titled
from glmmtree.results.likelihood_ratio import compare
from glmmtree.results.record import need_data


def anova(*fits: Fit) -> ResultTable:
    """Likelihood-ratio tests between nested models, each against the next smaller.

    Models from REML are refitted by maximum likelihood, unless they differ only in their random
    effects. Models that differ in `nAGQ` are refitted at the largest that all can take, with a
    warning. The test of a variance is conservative, because 0 is the edge of its range.

    Parameters
    ----------
    fits
        Two or more models of the same rows, with their data. Trees must have the same leaves.

    Returns
    -------
    ResultTable
        A row for each `model`, numbered as given and sorted by `parameters`: its `formula`,
        with the arguments in which the calls differ; the `method` of the comparison; `loglik`,
        `aic` and `bic`; and the χ² `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> from glmmtree import anova, lmer
    >>> small, large = lmer("y ~ time + (1 | id)", data), lmer("y ~ time * u1 + (1 | id)", data)
    >>> anova(small, large)["method"].tolist()
    ['ML', 'ML']
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise GLMMTreeError(
            "anova() compares two or more fitted models, as in anova(small, large). For the terms "
            "of one model, use its tidy() or moderation()."
        )
    models = [
        (record, need_data(training, "anova()")) for record, training, _ in map(contents, fits)
    ]
    return titled(compare(models), "Likelihood-ratio tests", [], None)
