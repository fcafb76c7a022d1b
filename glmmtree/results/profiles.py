"""The variance components with their profile intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.inference.profile import NO_PARENTS, Profile
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.residuals import Lags, Schedule
from glmmtree.progress import stage, watched
from glmmtree.results.record import Record, Training, need_data
from glmmtree.results.sampling import check_level
from glmmtree.results.variances import variance_rows


def profiled(record: Record, training: Training | None, level: float) -> pd.DataFrame:
    """`Variances.table` with `lower` and `upper` for `sdcor`, and a last row for any ρ."""
    check_level(level)
    if not record.encoding.groups or not record.variances.are_shared:
        raise GLMMTreeError(
            f"varcorr(level=...) profiles variances that all leaves share, but {record.function} "
            "fits each leaf on its own, or has no random effects. Use lmertree or glmertree, or "
            "lmer on one leaf's rows."
        )
    training, rows = need_data(training, "varcorr(level=...)"), variance_rows(record)
    position = {row[:2]: j for j, row in enumerate(rows) if row[2] is None}
    parents = [(position[g, a], position[g, b or a]) for g, a, b, *_ in rows]
    structure, is_signed = training.problem.structure_at(record.estimates), True
    table = record.variances.table()
    if structure and structure.series:
        rho = float(structure.rho)
        rows.append(("Residual", "autocorrelation", f"over {record.span_text}", np.nan, rho))
        parents.append(NO_PARENTS)
        is_signed = Lags(structure.series.gaps, Schedule.of(structure.series)).signed
        table = pd.DataFrame(rows, columns=table.columns)

    def measure(estimates: Estimates) -> Floats:
        found = variance_rows(replace(record, estimates=estimates))
        values = [vcov if b is None else cor for _, _, b, vcov, cor in found]
        if estimates.span_correlation is not None:
            values.append(estimates.span_correlation)
        return np.array(values)

    model = record.linearised(training), record.settings, training.leaf, len(record.tree.leaves)
    with watched(), np.errstate(all="ignore"):
        stage("Profiling the likelihood", len(parents))
        bounds = Profile(*model, measure, np.array(parents), is_signed).intervals(level)
    lost = np.isnan(bounds).any(axis=1)
    if lost.any():
        names = (" ".join(filter(None, rows[j][:3])) for j in np.flatnonzero(lost))
        warn(
            f"The profile of {listing(names)} has no end that could be found, so that bound is "
            "NaN. The data says little about it; simplify the random effects."
        )
    return table.assign(lower=bounds[:, 0], upper=bounds[:, 1])
