"""The notes that say which limit, and not a test, kept a tree from growing."""

from glmmtree.errors import listing
from glmmtree.partition.control import MIN_GROUPS
from glmmtree.partition.tree import ROWS
from glmmtree.results.arguments import SIZES
from glmmtree.results.record import Record
from glmmtree.results.tables import name_nodes


def limit_notes(record: Record) -> list[str]:
    """For nodes that were not tested, and for significant variables that gave no split."""
    if not record.is_tree or record.refitted:
        return []
    return _untested(record) + _passed_over(record)


def _untested(record: Record) -> list[str]:
    control, nodes = record.settings.control, record.tree.nodes
    untested = [i for i in record.tree.leaves if nodes[i].tests is None and not nodes[i].note]
    deep = [i for i in untested if nodes[i].depth == control.maxdepth]
    small = [i for i in untested if i not in deep and nodes[i].size <= 2 * control.minsize]
    notes = []
    if deep:
        notes.append(
            f"No split was sought in {name_nodes(deep)}, because of maxdepth={control.maxdepth}."
        )
    # Many a tree ends in leaves below the default size, which is worth no note.
    given = any(record.arguments.get(name) is not None for name in SIZES)
    if small and (given or not record.tree.splits):
        notes.append(
            f"No split was sought in {name_nodes(small)}: there is too little data for two leaves "
            f"of {_minsize(record)}."
        )
    return notes


def _minsize(record: Record) -> str:
    """The limit, under the name by which it was given."""
    name = next((name for name in SIZES if record.arguments.get(name) is not None), "minsize")
    return f"{name}={record.settings.control.minsize:g}"


def _passed_over(record: Record) -> list[str]:
    places: dict[str, list[int]] = {}
    for i, node in enumerate(record.tree.nodes):
        # After `Fit.prune`, a leaf with a significant test is the user's own doing.
        if (variables := _significant(record, i)) and (node.split or not record.pruned):
            places.setdefault(_reason(record, i, variables), []).append(i)
    return [f"In {name_nodes(nodes)}, {reason}." for reason, nodes in places.items()]


def _significant(record: Record, i: int) -> list[int]:
    """The variables whose cuts node i sought in vain, as `partition.grow` tries them."""
    control, tests = record.settings.control, record.tree.nodes[i].tests
    if tests is None:
        return []
    found = [j for j, p in enumerate(tests.p_value) if p <= control.alpha]
    found.sort(key=lambda j: tests.log_p[j])
    split = record.tree.nodes[i].split
    if split is None:
        return found if control.mingroups else found[:1]
    if control.mingroups is None or split.parts_only_gaps:
        return []
    beaten = tests.log_p[split.variable] * (1 + 1e-10)  # by more than rounding
    return [j for j in found if tests.log_p[j] < beaten]


def _reason(record: Record, i: int, variables: list[int]) -> str:
    control, node = record.settings.control, record.tree.nodes[i]
    names = listing(record.encoding.variables[j].name for j in variables)
    limits = [_minsize(record)]
    if control.mingroups:
        limits.insert(0, f"mingroups={control.mingroups} groups of {record.subject!r}")
    if node.tests and node.tests.units is not None and (node.tests.units[variables] != ROWS).any():
        limits.append(f"the {MIN_GROUPS} groups that a group-level variable needs")
    cause = f"no usable cut leaves {' and '.join(limits)} on each side"
    if control.prune and node.split is None:
        cause = f"prune={control.prune!r} removed the split, or {cause}"
    return f"the test of {names} is significant, but {cause}"
