"""The section that a saved forest has beside those of its mixed model."""

from typing import Any

import numpy as np

from glmmtree.formula.encoding import Encoding
from glmmtree.models.forest.ensemble import Bag, Ensemble
from glmmtree.models.forest.groups import Typical
from glmmtree.models.forest.growing import Assessment
from glmmtree.models.forest.members import Grown
from glmmtree.models.forest.predictions import ForestRecord
from glmmtree.models.trend.basis import ForestBasis
from glmmtree.models.trend.inputs import read_interpolants, saved_interpolants
from glmmtree.models.trend.ridge import Trend
from glmmtree.results.record import Record
from glmmtree.storage.json_values import Field, Part, fields
from glmmtree.storage.reader import read_tree
from glmmtree.storage.writer import nodes

BASIS = {
    "transform": Field("transform", float, ("columns", "regressors")),
    "leaf_regressors": Field("n_local", int),
    "varying": Field("varying", [int]),
}
TREND = {
    "terms": Field("columns", int, ("indices", "terms")),
    "coefficients": Field("coef", float, ("terms",)),
}
TYPICAL = {
    "stretch": Field("stretch", float),
    "level": Field("level", float),
    "shift": Field("shift", float, ("all_regressors",)),
}
OUT_OF_BAG = {
    "group": Field("factor", int),
    "error": Field("error", float),
    "pooled_error": Field("pooled_error", float),
    "weights": Field("weights", float, ("parts",)),
    "importance": Field("importance", float, ("variables",)),
    "importance_se": Field("se", float, ("variables",)),
}


def forest_section(forest: ForestRecord) -> dict[str, Any]:
    """The section "forest"."""
    basis, encoding = forest.ensemble.basis, forest.model.encoding
    return {
        **fields(basis, BASIS),
        "bends": saved_interpolants(basis.bends),
        "features": saved_interpolants(basis.tables),
        "bags": [
            {
                "left_out": bag.left_out,
                **fields(bag.trend, TREND),
                "trees": [
                    {"nodes": nodes(grown.tree, encoding), "leaves": grown.values}
                    for grown in bag.trees
                ],
            }
            for bag in forest.ensemble.bags
        ],
        "out_of_bag": fields(forest.assessment, OUT_OF_BAG),
        "typical_group": forest.typical and fields(forest.typical, TYPICAL),
    }


def read_forest(section: Part, model: Record) -> ForestRecord:
    """The inverse of `forest_section`."""
    encoding, transform = model.encoding, section("transform", [list])
    section = section.sized(
        columns=len(encoding.local_names + encoding.shared_names),
        regressors=len(transform[0]),
        variables=len(encoding.variables),
        varying=len(section("varying", list)),
        indices=3,  # the rows of `Trend.columns`
        parts=5,  # that have `Assessment.weights`
    )
    bends, tables = (read_interpolants(section, key) for key in ("bends", "features"))
    basis = ForestBasis(bends=bends, tables=tables, **section.take(BASIS))
    bags = tuple(_bag(part, encoding) for part in section("bags", [Part]))
    assessment = Assessment(**section("out_of_bag", Part).take(OUT_OF_BAG))
    part = section.sized(all_regressors=basis.n_regressors)("typical_group", Part, default=None)
    typical = None if part is None else Typical(**part.take(TYPICAL))
    return ForestRecord(model, Ensemble(basis, bags), assessment, typical)


def _bag(part: Part, encoding: Encoding) -> Bag:
    trees = []
    for each in part("trees", [Part]):
        tree = read_tree(each("nodes", [Part]), encoding)
        sized = each.sized(leaves=len(tree.leaves))
        trees.append(Grown(tree, sized("leaves", float, ("varying", "leaves"))))
    trend = Trend(**part.sized(terms=len(part("coefficients", list))).take(TREND))
    return Bag(np.array(part("left_out", [int])), trend, tuple(trees))
