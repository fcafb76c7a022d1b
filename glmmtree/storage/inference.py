"""The section of a saved model that its tests and intervals need."""

from typing import Any

import numpy as np

from glmmtree.formula.encoding import Encoding
from glmmtree.inference.replicates import Calibration, Replicate
from glmmtree.inference.sensitivity import Sensitivity
from glmmtree.results.record import Record
from glmmtree.results.sampling import sampling_of
from glmmtree.storage import schema
from glmmtree.storage.json_values import Part, fields


def inference_section(record: Record) -> dict[str, Any]:
    """What has been put off until first use is computed now, while the rows are at hand."""
    section: dict[str, Any] = {"aliases": record.aliases}
    if found := sampling_of(record).sensitivity:
        random = [{"covariance": changes} for changes in found.random]
        section["sensitivity"] = fields(found, schema.SENSITIVITY) | {"random_effects": random}
    if record.calibration:
        replicates = record.calibration.replicates
        section["resamples"] = [fields(each, schema.REPLICATE) for each in replicates]
    return section


def read_inference(file: Part, encoding: Encoding, n_fixed: int) -> dict[str, Any]:
    """The attributes of a `Record` that the section holds."""
    k, g = len(encoding.local_names), len(encoding.shared_names)
    file = file.sized(coefficients=n_fixed)
    section = file("inference", Part, default=Part({}))
    found = {}
    if "aliases" in section.values:
        section = section.sized(aliases=len(section("aliases", list)))
        found["aliases"] = section("aliases", float, ("aliases", "coefficients"))
    if part := section("sensitivity", Part, default=None):
        directions, own = np.shape(part("family", list))
        part = part.sized(directions=directions, own=own, strata=len(encoding.strata) or 1)
        shape = ("directions", "effects", "effects")
        random = tuple(
            each.sized(effects=len(group.columns))("covariance", float, shape)
            for each, group in zip(part("random_effects", [Part]), encoding.groups, strict=True)
        )
        found["sensitivity"] = Sensitivity(random=random, **part.take(schema.SENSITIVITY))
    if parts := section("resamples", [Part], default=None):
        sized = (each.sized(coefficients=len(each("errors", list))) for each in parts)
        replicates = tuple(Replicate(**each.take(schema.REPLICATE)) for each in sized)
        found["calibration"] = Calibration(replicates, k, g)
    return found
