"""What a reader must know of a fit's intervals. The summary and the tables say the same."""

import numpy as np

from glmmtree.results.record import Record
from glmmtree.results.sampling import sampling_of


def interval_notes(record: Record) -> list[str]:
    """Where the degrees of freedom come from, and whether the search is allowed for."""
    notes, sampling = [], sampling_of(record)
    if record.family.is_linear and sampling.sensitivity is not None:
        notes.append("The degrees of freedom are Satterthwaite's.")
    if record.calibration is not None:
        widening = sampling.coefficients().widening[np.isfinite(record.estimates.fixed)]
        notes.append(
            f"Intervals and p-values are calibrated for the tree search on "
            f"{len(record.calibration.replicates)} resamples, which widens those of the "
            f"coefficients {widening.min():.2f} to {widening.max():.2f} times. That cannot rescue "
            "a false split."
        )
    elif record.is_tree and not record.refitted:
        notes.append(
            "These intervals ignore the tree search. For honest ones, use refit() on new data, or "
            "calibrate()."
        )
    return notes
