"""Write docs/api.md from the docstrings. Run `python docs/make_api.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import glmmtree
from glmmtree import sklearn
from glmmtree.interface.keywords import DEFAULTS

HEAD = """# API reference

This page is made from the docstrings by `docs/make_api.py`; `help()` shows the same text.
In the examples, `fit` and `data` are those of the example under [`Fit`](#fit), and `forest` is
that under [`Forest`](#forest).
"""
SECTIONS = {
    "Trees": ["lmertree", "glmertree", "betamertree", "lmtree", "glmtree", "semtree", "longcart"],
    "Forests": ["lmerforest", "glmerforest", "Forest", "ForestSummary", "compare"],
    "Mixed models": ["lmer", "glmer"],
    "Non-linear curves": ["nlmertree", "nlmer"],
    "Results": ["Fit", "Summary", "ResultTable", "anova", "pool", "load"],
    "Resampling": ["cross_validate", "tune", "Tuning", "stability", "Stability", "calibrate"],
    "Planning a study": ["power"],
    "scikit-learn": [
        "GLMMTreeRegressor",
        "GLMMTreeClassifier",
        "GLMMForestRegressor",
        "GLMMForestClassifier",
    ],
    "Data": ["read_data", "load_dataset", "simulate_growth"],
    "Errors": ["GLMMTreeError", "GLMMTreeWarning"],
}


def signature(name: str, function: object) -> str:
    """The call with its defaults. Annotations are left out: they print differently by version."""
    whole = inspect.signature(function)
    own = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    text = name + str(whole.replace(parameters=own, return_annotation=whole.empty))
    return "```text\n" + textwrap.fill(text, 96, subsequent_indent="    ") + "\n```"


def markdown(docstring: str, shown: set[str]) -> Iterator[str]:
    """A NumPy docstring's paragraphs. A shared keyword is described only where it first occurs."""
    summary, *rest = re.split(r"\n\n(\w+)\n-{4,}\n", docstring.replace("``", "`"))
    for paragraph in summary.split("\n\n"):
        yield f"```text\n{paragraph}\n```" if paragraph.startswith("===") else paragraph
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body}\n```"
            continue
        lines, repeated = [], False
        for entry in re.split(r"\n(?=\S)", body):
            head, *text = (line.strip() for line in entry.splitlines())
            name = head.split(" : ")[0]
            if name in DEFAULTS and " : default" in head and entry in shown:
                repeated = True
            else:
                lines.append(f"- `{name}`" + (f": {' '.join(text)}" if text else ""))
            shown.add(entry)
        lines += ["- The other keywords are as for [`lmertree`](#lmertree)."] * repeated
        yield f"**{title}**\n\n" + "\n".join(lines)


def describe(name: str, shown: set[str]) -> Iterator[str]:
    """A function, or a class with its own public members."""
    item = getattr(glmmtree, name, None) or getattr(sklearn, name)
    yield f"### {name}"
    if inspect.isfunction(item):
        yield signature(name, item)
    yield from markdown(inspect.getdoc(item), shown)
    members = {
        member: value
        for base in getattr(item, "__mro__", ())
        if base.__module__.startswith("glmmtree")
        for member, value in vars(base).items()
    }
    for member, value in members.items() if inspect.isclass(item) else ():
        is_ours = isinstance(value, property) or inspect.isfunction(value)
        if is_ours and value.__doc__ and not member.startswith(("_", "set_")):
            yield f"#### {name}.{member}"
            if inspect.isfunction(value) and value.__name__ != member:
                yield f"Another name for `{value.__name__}`."
                continue
            if inspect.isfunction(value):
                yield signature(member, value)
            yield from markdown(inspect.getdoc(value), shown)


def page() -> str:
    """The whole page."""
    parts, shown = [HEAD.strip()], set()
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *(part for name in names for part in describe(name, shown))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
