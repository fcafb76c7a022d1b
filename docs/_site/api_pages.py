"""A Sphinx extension that gives each public name a page, and links reference/api.md to them."""

import inspect
import re
import shutil
from pathlib import Path
from types import NoneType
from typing import Literal, get_args, get_origin

from sphinx.application import Sphinx

import glmmtree
import glmmtree.sklearn

OVERVIEW = "docs/reference/api"
MODULES = {name: module for module in (glmmtree, glmmtree.sklearn) for name in module.__all__}


def members(cls: type) -> list[str]:
    """The public methods and properties that we wrote, without pandas' and scikit-learn's."""
    found = {
        name
        for base in cls.__mro__
        if base.__module__.startswith("glmmtree")
        for name, value in vars(base).items()
        if isinstance(value, property) or inspect.isfunction(value)
    }
    return sorted(name for name in found if not name.startswith("_"))


def page(name: str) -> str:
    """The directives that document a function, or a class with a table of its members."""
    item = getattr(MODULES[name], name)
    lines = [name, "=" * len(name), "", f".. currentmodule:: {MODULES[name].__name__}", ""]
    if not inspect.isclass(item):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    # Users construct only the estimators. The arguments of the other classes are private.
    lines.append(f".. autoclass:: {name}" + ("" if MODULES[name] is glmmtree.sklearn else "()"))
    own = members(item)
    if own:
        lines += [f"   :members: {', '.join(own)}", "", "   .. rubric:: Members", ""]
        lines += ["   .. autosummary::", "      :nosignatures:", ""]
        lines += [f"      ~{name}.{member}" for member in own]
    return "\n".join([*lines, ""])


def write_pages(app: Sphinx) -> None:
    """Fill docs/reference/api/, which git ignores."""
    folder = Path(app.srcdir, OVERVIEW)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, module in MODULES.items():
        # Windows and macOS would take stability.rst and Stability.rst for one file.
        kind = "class" if inspect.isclass(getattr(module, name)) else "function"
        (folder / f"{name.lower()}-{kind}.rst").write_text(page(name), encoding="utf-8")


def link_names(app: Sphinx, docname: str, source: list[str]) -> None:
    """Turn the overview's `name` and `Class.member` into links, which plain Markdown cannot be."""

    def link(match: re.Match[str]) -> str:
        module = MODULES.get(match[1].split(".")[0])
        return f"{{py:obj}}`{match[1]} <{module.__name__}.{match[1]}>`" if module else match[0]

    if docname == OVERVIEW:
        source[0] = re.sub(r"`([\w.]+)`", link, source[0])


def choices(annotation: object) -> list[object]:
    """The allowed values if an annotation spells them all out, and otherwise none."""
    if annotation is NoneType:
        return [None]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    parts = [choices(part) for part in get_args(annotation)]
    return [value for part in parts for value in part] if all(parts) else []


def show_choices(
    app: Sphinx, kind: str, name: str, item: object, options: object, lines: list[str]
) -> None:
    """Put each argument's choices beside its name, since the signatures show no annotations."""
    if not inspect.isfunction(item):
        return
    parameters = inspect.signature(item).parameters
    for position, line in enumerate(lines):
        argument, _, default = line.partition(" : ")
        values = choices(parameters[argument].annotation) if argument in parameters else []
        if values:
            listed = "{" + ", ".join(map(repr, values)) + "}"
            lines[position] = f"{argument} : {listed}" + (f", {default}" if default else "")


def setup(app: Sphinx) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_names)
    app.connect("autodoc-process-docstring", show_choices, priority=0)  # before numpydoc
    return {"parallel_read_safe": True}
