"""The command line: a thin shell over `read_data`, the fitting functions and `load`."""

import argparse
import inspect
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import glmmtree
from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.files.paths import as_path, replacing
from glmmtree.fit import contents
from glmmtree.fit_forest import record_of
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse
from glmmtree.formula.values import level_key
from glmmtree.interface.registry import FUNCTIONS

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_CSV = {"index": False, "na_rep": "NA", "lineterminator": "\n"}
_FORESTS = {"lmerforest": glmmtree.lmerforest, "glmerforest": glmmtree.glmerforest}
_SWITCH = argparse.BooleanOptionalAction
# Each option has the name of the library's argument, and is passed on only if it was given.
_READING: dict[str, dict[str, Any]] = {
    "categorical": {
        "nargs": "+",
        "action": "extend",
        "metavar": "COLUMN",
        "help": "read as categories",
    },
    "names": {
        "nargs": "+",
        "action": "extend",
        "metavar": "NAME",
        "help": "the columns of a file without a header",
    },
    "sep": {"help": "the separator, if it is not found"},
    "decimal": {"help": "the decimal mark"},
    "encoding": {"help": "such as utf-8 or cp1250"},
    "skip_rows": {"type": int, "metavar": "N", "help": "lines above the header"},
    "sheet": {"help": "a workbook's sheet, or an object in an .rda file"},
    "na_values": {
        "nargs": "+",
        "action": "extend",
        "metavar": "TEXT",
        "help": "more codes for missing",
    },
    "dayfirst": {"action": _SWITCH, "help": "whether 01/02/2024 is 1 February"},
}
_FITTING: dict[str, dict[str, Any]] = {
    "cluster": {"metavar": "COLUMN", "help": "for variables that are constant within these groups"},
    "family": {"help": "such as binomial, poisson, negbin, ordinal or \"Gamma(link='log')\""},
    "method": {"help": "offset (the paper's) or marginal; for semtree, score or lrt"},
    "zero_inflation": {"action": "store_true", "help": "extra zeros in counts"},
    "ranefstart": {"action": "store_true", "help": "start from the random effects"},
    "weights": {"metavar": "COLUMN"},
    "offset": {"metavar": "COLUMN"},
    "correlation": {"metavar": "TERM", "help": "of the residuals, such as 'ar1(time | id)'"},
    "variance": {"metavar": "COLUMN", "help": "a residual variance for each of its values"},
    "alpha": {"type": float, "help": "the significance level (0.05)"},
    "bonferroni": {"action": _SWITCH},
    "minsize": {"type": int, "metavar": "N", "help": "the fewest rows in a leaf"},
    "mingroups": {"type": int, "metavar": "N", "help": "the fewest subjects in a leaf"},
    "missing": {"choices": ["drop", "keep"], "help": "for gaps in partitioning variables"},
    "maxdepth": {"type": int, "metavar": "N", "help": "1 means no split"},
    "trim": {"type": float},
    "parm": {"nargs": "+", "metavar": "NAME", "help": "the coefficients to test"},
    "prune": {"choices": ["AIC", "BIC", "unsupported"]},
    "maxit": {"type": int, "metavar": "N"},
    "REML": {"action": _SWITCH},
    "nAGQ": {"type": int, "metavar": "N"},
    "n_trees": {"type": int, "metavar": "N", "help": "in a forest (200)"},
    "mtry": {"type": int, "metavar": "N", "help": "the variables tried in a forest's node"},
    "trend": {"action": _SWITCH, "help": "grow all of a forest's trees on a trend, or none"},
    "n_jobs": {"type": int, "metavar": "N", "help": "the processes that grow a forest"},
}
_PREDICTING: dict[str, dict[str, Any]] = {
    "type": {"choices": ["response", "link", "node", "probabilities"]},
    "re_form": {"metavar": "TERMS", "help": "'~0' to predict without random effects"},
    "allow_new_levels": {"action": "store_true", "help": "give new groups no random effect"},
    "average": {"action": "store_true", "help": "average over the other random effects"},
    "interval": {"choices": ["confidence", "prediction"]},
    "level": {"type": float, "help": "of the interval (0.95)"},
}
_EFFECT: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "COLUMN", "help": "for effects: whose effect"},
    "at": {"nargs": "+", "action": "extend", "metavar": "COLUMN=VALUE,...", "help": "and where"},
    "compare": {"nargs": "+", "metavar": "VALUE", "help": "against the first of them"},
}
_TABULATING: dict[str, dict[str, Any]] = {
    **_EFFECT,
    "between": {"action": "store_true", "help": "differences between leaves"},
    "type": {"choices": ["response", "link"]},
    "exponentiate": {"action": "store_true", "help": "odds, rate or risk ratios"},
    "level": {"type": float, "help": "of the intervals (0.95)"},
}
_PLOTTING: dict[str, dict[str, Any]] = {
    "width": {"type": float, "metavar": "INCHES"},
    "orientation": {"choices": ["vertical", "horizontal"]},
    "node": {"type": int, "metavar": "N", "help": "draw only this node's branch"},
    "depth": {"type": int, "metavar": "N", "help": "draw only the top levels"},
    "labels": {
        "nargs": "+",
        "action": "extend",
        "metavar": "NAME=TEXT",
        "help": "for a column, a level, or COLUMN:LEVEL",
    },
    "type": {"help": "simple writes coefficients in place of panels"},
    "fitted": {"help": "typical, population, combined or none"},
    "bands": {"action": "store_true", "help": "confidence bands around the fitted curves"},
    **_EFFECT,
    "time": {"metavar": "COLUMN", "help": "draw trajectories over this column"},
    "by": {"metavar": "COLUMN", "help": "a curve for each level"},
    "xlabel": {"metavar": "TEXT"},
    "ylabel": {"metavar": "TEXT"},
}
# An abbreviation that once named one of these still does, whatever options have come since.
_FIRST_OPTIONS = {
    "fit": "plot which save function cluster family method ranefstart weights offset alpha "
    "bonferroni no-bonferroni minsize maxdepth trim parm prune maxit REML no-REML nAGQ",
    "predict": "output type re-form allow-new-levels",
    "both": "help categorical sep decimal encoding skip-rows sheet na-values dayfirst no-dayfirst",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"glmmtree: error: {message}. See '{self.prog} --help'.\n")


def _dots(text: str) -> int:
    if not text.isdecimal() or not 30 <= int(text) <= 2400:
        raise argparse.ArgumentTypeError("give a whole number from 30 to 2400")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="glmmtree", description="Find subgroups in longitudinal and clustered data."
    )
    parser.add_argument("--version", action="version", version=glmmtree.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="fit a model and print its summary")
    fit.add_argument("file", metavar="FILE", help="CSV, Excel, SPSS, Stata, SAS, R or Parquet")
    fit.add_argument("formula", metavar="FORMULA", help="such as 'y ~ time | id | u1 + u2'")
    fit.add_argument("--plot", metavar="FILE", help="draw the tree, as .png, .pdf or .svg")
    fit.add_argument("--which", help="the kind of plot, such as growth; for a forest, dependence")
    fit.add_argument("--dpi", type=_dots, default=150, help="of a picture such as .png (150)")
    fit.add_argument("--save", metavar="FILE", help="save the model as JSON")
    fit.add_argument("--save-data", action="store_true", help="with the rows that it used")
    fit.add_argument(
        "--calibrate",
        type=int,
        metavar="N",
        help="allow for the search, by N resamples such as 200",
    )
    fit.add_argument(
        "--seed",
        "--random-state",
        type=int,
        default=1,
        metavar="N",
        help="of those resamples, or of a forest (1)",
    )
    fit.add_argument(
        "--function",
        choices=FUNCTIONS | _FORESTS,
        help="by default chosen from the formula and family",
    )
    predict = commands.add_parser("predict", help="predict from a saved model, as CSV")
    predict.add_argument("model", metavar="MODEL", help="a file written by --save")
    predict.add_argument("file", metavar="FILE", help="the rows to predict")
    predict.add_argument("--output", metavar="FILE", help="write here instead of to the screen")
    predict.add_argument(
        "--id",
        nargs="*",
        metavar="COLUMN",
        help="write these columns before the prediction; by default, the subject's id",
    )
    table = commands.add_parser("table", help="write a table of results from a saved model")
    table.add_argument(
        "what", choices=["tidy", "means", "effects", "moderation", "varcorr", "anova", "importance"]
    )
    table.add_argument("models", metavar="MODEL", nargs="+", help="several for anova")
    table.add_argument("--format", choices=["csv", "html", "latex"], default="csv")
    table.add_argument("--output", metavar="FILE", help="write here instead of to the screen")
    for command, title, options in (
        (fit, "model options", _FITTING),
        (fit, "plot options", _PLOTTING),
        (fit, "reading the file", _READING),
        (predict, "model options", _PREDICTING),
        (predict, "reading the file", _READING),
        (table, "the table's options", _TABULATING),
    ):
        group = command.add_argument_group(title, argument_default=argparse.SUPPRESS)
        for name, details in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **details)
    return parser


def _spelt_out(argv: Sequence[str]) -> list[str]:
    """The arguments, with abbreviations of `_FIRST_OPTIONS` in full."""
    command = argv[0] if argv else ""
    first = f"{_FIRST_OPTIONS.get(command, '')} {_FIRST_OPTIONS['both']}".split()
    words = list(argv)
    for i, word in enumerate(takewhile(lambda word: word != "--", argv)):
        name, equals, value = word.partition("=")
        meant = [f"--{option}" for option in first if f"--{option}".startswith(name)]
        if name.startswith("--") and len(meant) == 1:
            words[i] = meant[0] + equals + value
    return words


def _given(options: argparse.Namespace, names: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if name in names}


def _read(options: argparse.Namespace) -> Any:
    reading = _given(options, _READING)
    for key in reading.keys() & {"categorical", "names"}:
        reading[key] = [n.strip() for text in reading[key] for n in text.split(",") if n.strip()]
    if len(reading.get("names", ())) == 1:
        reading["names"] = reading["names"][0]  # a quoted list, as pasted from Mplus
    return glmmtree.read_data(options.file, **reading)


def _function(options: argparse.Namespace, arguments: dict[str, Any]) -> Callable[..., Any]:
    if options.function in _FORESTS:
        return partial(_FORESTS[options.function], random_state=options.seed)
    if forest_only := [
        name for name in ("n_trees", "mtry", "trend", "n_jobs") if name in arguments
    ]:
        flag = forest_only[0].replace("_", "-")
        raise GLMMTreeError(f"--{flag} is for a forest. Add --function lmerforest or glmerforest.")
    if options.function:
        return FUNCTIONS[options.function]
    n_parts = min(len(split_parts(parse(options.formula), 3)[1]), 3)
    if n_parts == 3 and arguments.get("family") == "beta":
        del arguments["family"]
        return glmmtree.betamertree
    return FUNCTIONS["g" * ("family" in arguments) + ("lmer", "lmtree", "lmertree")[n_parts - 1]]


def _check_outputs(inputs: list[str], outputs: list[str | None]) -> None:
    """Before any work is done, and so that no file is written over an input."""
    taken = [_identity(as_path(path)) for path in inputs]
    for output in filter(None, outputs):
        path = as_path(output)
        if _identity(path) in taken and not path.is_char_device():
            raise GLMMTreeError(
                f"'{output}' is already an input or an output. Choose another name."
            )
        if path.is_dir() or not path.parent.is_dir():
            raise GLMMTreeError(f"Cannot write '{output}'. Name a file in a folder that exists.")
        taken.append(_identity(path))


def _identity(path: Path) -> object:
    """The same for all names of a file: links, and other cases where the disk ignores case."""
    status = path.stat() if path.exists() else None
    return (status.st_dev, status.st_ino) if status and status.st_ino else os.path.realpath(path)


def _fit(options: argparse.Namespace) -> None:
    _check_outputs([options.file], [options.plot, options.save])
    if options.plot and Path(options.plot).suffix.lower() not in _PICTURES:
        raise GLMMTreeError(f"The name '{options.plot}' must end in one of {', '.join(_PICTURES)}.")
    if options.save_data and not options.save:
        raise GLMMTreeError("--save-data is for a saved model. Add --save FILE.")
    arguments, plotting = _given(options, _FITTING), _plotting(options)
    if options.function in _FORESTS and (options.calibrate is not None or "prune" in arguments):
        raise GLMMTreeError("--calibrate and --prune are for single trees, not for forests.")
    if unsupported := arguments.get("prune") == "unsupported":
        del arguments["prune"]
    fit = _function(options, arguments)(options.formula, _read(options), **arguments)
    if unsupported:
        fit = fit.prune("unsupported")
    if options.calibrate is not None:
        fit = glmmtree.calibrate(fit, options.calibrate, options.seed)
    if options.save:
        fit.save(options.save, data=options.save_data)
    try:
        print(fit.summary(), flush=True)
    except OSError:  # nobody reads the summary any more, but the plot is still wanted
        _draw(fit, options, plotting)
        raise
    _draw(fit, options, plotting)


def _plotting(options: argparse.Namespace) -> dict[str, Any]:
    """The plot's options, checked before the fit, which may take long."""
    given = _given(options, _PLOTTING)
    if not options.plot:
        if given:
            raise GLMMTreeError(f"--{next(iter(given))} is for a plot. Add --plot FILE.")
        return given
    if "labels" in given:
        texts = _pairs("--labels", given["labels"])
        given["labels"] = texts | {tuple(k.split(":", 1)): t for k, t in texts.items() if ":" in k}
    given = _with_values(given)
    # matplotlib is slow to import.
    from glmmtree.plot.forest import read_forest_options
    from glmmtree.plot.options import read_options

    is_forest = options.function in _FORESTS
    which = options.which or ("importance" if is_forest else "tree")
    (read_forest_options if is_forest else read_options)(which, given)
    return {"which": which, **given}


def _with_values(given: dict[str, Any]) -> dict[str, Any]:
    """The options, with the words of --at and --compare as values."""
    if "at" in given:
        lists = _pairs("--at", given["at"]).items()
        given["at"] = {name: list(map(_value, text.split(","))) for name, text in lists}
    if "compare" in given:
        given["compare"] = list(map(_value, given["compare"]))
    return given


def _value(text: str) -> object:
    """A number, True or False, or else a level. "01" is a level."""
    text = text.strip()
    if re.fullmatch(r"-?(0|[1-9]\d*|(?=\.\d))(\.\d+)?", text):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _pairs(flag: str, words: list[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise GLMMTreeError(f"{flag} takes NAME=VALUE, and {word!r} has no '='.")
    return dict(word.split("=", 1) for word in words)


def _draw(fit: glmmtree.Fit, options: argparse.Namespace, plotting: dict[str, Any]) -> None:
    if options.plot:
        fit.plot(**plotting).savefig(options.plot, dpi=options.dpi)


def _ids(
    model: glmmtree.Fit | glmmtree.Forest, data: pd.DataFrame, names: list[str]
) -> pd.DataFrame:
    """The named columns as text, or else those that say whose row it is."""
    record = (
        record_of(model).model if isinstance(model, glmmtree.Forest) else contents(model).record
    )
    if not names:
        groups = [g for g in record.encoding.formula.groupings if g.name == record.subject]
        names = [name for g in groups for term in g.variables for name in term.names()]
        names = names or [record.subject or ""]
    if names == [""]:
        raise GLMMTreeError("This model has no subjects. Name the columns: --id COLUMN ...")
    for name in names:
        if name not in data:
            raise GLMMTreeError(f"The file has no column {name!r} for --id.{suggest(name, data)}")
    # Gaps make whole numbers floats, and the id 7 must not be written as 7.0.
    return data[list(dict.fromkeys(names))].astype(object).map(level_key, na_action="ignore")


def _predict(options: argparse.Namespace) -> None:
    _check_outputs([options.model, options.file], [options.output])
    model, data = glmmtree.load(options.model), _read(options)
    predicted = model.predict(data, **_given(options, _PREDICTING))
    if options.id is not None:
        predicted = pd.concat([_ids(model, data, options.id), predicted], axis=1)
    _write(predicted.to_csv(**_CSV), options.output)


def _table(options: argparse.Namespace) -> None:
    _check_outputs(options.models, [options.output])
    what, given = options.what, _with_values(_given(options, _TABULATING))
    models = [glmmtree.load(path) for path in options.models]
    kind = type(models[0])
    function: Any = glmmtree.anova if what == "anova" else getattr(kind, what, None)
    if function is None:
        raise GLMMTreeError(
            f"'{options.models[0]}' holds a {kind.__name__}, which has no '{what}'."
        )
    if extra := [name for name in given if name not in inspect.signature(function).parameters]:
        raise GLMMTreeError(f"The table '{what}' takes no --{extra[0]}.")
    if what == "effects" and "variable" not in given:
        raise GLMMTreeError("Say whose effects: --variable COLUMN.")
    if what != "anova" and len(options.models) > 1:
        raise GLMMTreeError(f"The table '{what}' is of one model.")
    table = function(*models, **given)
    table = table if isinstance(table, glmmtree.ResultTable) else glmmtree.ResultTable(table)
    if options.format == "csv":
        _write(table.to_csv(**_CSV), options.output)
    else:
        _write(table.as_html() if options.format == "html" else table.as_latex(), options.output)


def _write(text: str, path: str | None) -> None:
    if path:
        with replacing(path) as draft:
            draft.write_text(text, "utf-8", newline="")
    else:
        print(text, end="", flush=True)  # so that a failure is met here, and not as Python exits


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status. An error is one line on standard error."""
    options = _parser().parse_args(_spelt_out(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", glmmtree.GLMMTreeWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            {"fit": _fit, "predict": _predict, "table": _table}[options.command](options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GLMMTreeError, OSError, MemoryError) as error:
        _report("error", str(error) or "There is not enough memory for this model.")
        return 1
    except KeyboardInterrupt:
        _report("error", "Interrupted.")
        return 130
    return 0


def _report(kind: str, message: object) -> None:
    with suppress(OSError, AttributeError):  # a closed standard error must not stop the fit
        sys.stderr.write(f"glmmtree: {kind}: {' '.join(str(message).split())}\n")
