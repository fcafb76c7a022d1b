"""The options of the command line, and their words as values."""

import argparse
import re
from collections.abc import Container, Sequence
from itertools import takewhile
from typing import Any, NoReturn

import glmmtree
from glmmtree.errors import GLMMTreeError
from glmmtree.models.registry import FUNCTIONS

FORESTS = {"lmerforest": glmmtree.lmerforest, "glmerforest": glmmtree.glmerforest}
_SWITCH = argparse.BooleanOptionalAction
_LIST = {"nargs": "+", "action": "extend"}  # takes several words, and may be repeated
_LEAST_DPI, _MOST_DPI = 30, 2400
TABLES = (
    "tidy",
    "means",
    "effects",
    "moderation",
    "varcorr",
    "diagnose",
    "anova",
    "importance",
    "describe",
    "splits",
)


def _degrees(text: str) -> float:
    """A number; the library's True and False are 1 and 0."""
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        raise argparse.ArgumentTypeError("give a number, such as 0 or 1") from None


def _limit(text: str) -> float | str:
    """A number, or else a date."""
    try:
        return float(text)
    except ValueError:
        return text


# Each option has the name of the library's argument, and is passed on only if it was given.
READING: dict[str, dict[str, Any]] = {
    "categorical": {**_LIST, "metavar": "COLUMN", "help": "read as categories"},
    "names": {**_LIST, "metavar": "NAME", "help": "the columns of a file without a header"},
    "sep": {"help": "the separator, if it is not found"},
    "decimal": {"help": "the decimal mark"},
    "encoding": {"help": "such as utf-8 or cp1250"},
    "skip_rows": {"type": int, "metavar": "N", "help": "lines above the header"},
    "sheet": {"help": "a workbook's sheet, or an object in an .rda file"},
    "na_values": {**_LIST, "metavar": "TEXT", "help": "more codes for missing"},
    "dayfirst": {"action": _SWITCH, "help": "whether 01/02/2024 is 1 February"},
    "fill": {"action": "store_true", "help": "lines may lack their last, empty cells"},
}
FITTING: dict[str, dict[str, Any]] = {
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
    "minsplit": {"type": int, "metavar": "N", "help": "another name for --minsize"},
    "minbucket": {"type": int, "metavar": "N", "help": "another name for --minsize"},
    "mingroups": {"type": int, "metavar": "N", "help": "the fewest subjects in a leaf"},
    "missing": {"choices": ["drop", "keep"], "help": "for gaps in partitioning variables"},
    "maxdepth": {"type": int, "metavar": "N", "help": "1 means no split"},
    "trim": {"type": float},
    "effect": {"nargs": "+", "metavar": "TERM", "help": "look only for differences in this effect"},
    "parm": {"nargs": "+", "metavar": "NAME", "help": "the coefficients to test"},
    "prune": {"choices": ["AIC", "BIC", "unsupported"]},
    "numsplit": {"help": "left cuts at an observed value, and center midway to the next"},
    "catsplit": {"help": "binary, or multiway for a child for each level"},
    "ordinal": {"help": "the test of ordered variables: chisq, max or L2"},
    "vcov": {"help": "the tests' covariance: opg, info or sandwich"},
    "ties": {"help": "test at all rows, or only between different values"},
    "caseweights": {"action": _SWITCH, "help": "whether a row of weight w counts as w rows"},
    "dfsplit": {"type": _degrees, "metavar": "DF", "help": "that each split adds (1)"},
    "start": {**_LIST, "metavar": "NAME=VALUE", "help": "a first guess at a curve's parameters"},
    "residual": {"help": "for semtree: a variance for each occasion, or a common one"},
    "joint": {"action": _SWITCH, "help": "estimate the leaves together with the global part"},
    "abstol": {"type": float, "help": "the change in log-likelihood at which to stop (0.001)"},
    "verbose": {"action": "store_true", "help": "print each iteration's log-likelihood"},
    "maxit": {"type": int, "metavar": "N"},
    "REML": {"action": _SWITCH},
    "nAGQ": {"type": int, "metavar": "N"},
    "n_trees": {"type": int, "metavar": "N", "help": "in a forest (200)"},
    "mtry": {"type": int, "metavar": "N", "help": "the variables tried in each node"},
    "trend": {"action": _SWITCH, "help": "grow all of a forest's trees on a trend, or none"},
    "n_jobs": {"type": int, "metavar": "N", "help": "the processes that grow a forest"},
}
PREDICTING: dict[str, dict[str, Any]] = {
    "type": {"choices": ["response", "link", "node", "probabilities"]},
    "re_form": {"metavar": "TERMS", "help": "'~0' to predict without random effects"},
    "allow_new_levels": {"action": "store_true", "help": "give new groups no random effect"},
    "average": {"action": "store_true", "help": "average over the other random effects"},
    "interval": {"choices": ["confidence", "prediction"]},
    "level": {"type": float, "help": "of the interval (0.95)"},
    "history": {"metavar": "FILE", "help": "the subjects' earlier rows, read like the other file"},
}
_EFFECT: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "COLUMN", "help": "for effects: whose effect"},
    "at": {**_LIST, "metavar": "COLUMN=VALUE,...", "help": "and where"},
    "compare": {"nargs": "+", "metavar": "VALUE", "help": "against the first of them"},
}
TABULATING: dict[str, dict[str, Any]] = {
    **_EFFECT,
    "between": {"action": "store_true", "help": "differences between leaves"},
    "type": {"choices": ["response", "link"]},
    "exponentiate": {"action": "store_true", "help": "odds, rate or risk ratios"},
    "level": {"type": float, "help": "of the intervals (0.95)"},
}
PLOTTING: dict[str, dict[str, Any]] = {
    "width": {"type": float, "metavar": "INCHES"},
    "orientation": {"choices": ["vertical", "horizontal"]},
    "node": {"type": int, "metavar": "N", "help": "draw only this node's branch"},
    "depth": {"type": int, "metavar": "N", "help": "draw only the top levels"},
    "labels": {**_LIST, "metavar": "NAME=TEXT", "help": "for a column, a level, or COLUMN:LEVEL"},
    "type": {"help": "simple writes coefficients in place of panels"},
    "fitted": {"help": "typical, population, combined or none"},
    "bands": {"action": "store_true", "help": "confidence bands around the fitted curves"},
    "digits": {"type": int, "metavar": "N", "help": "the decimals of cuts, and of a report"},
    **_EFFECT,
    "time": {"metavar": "COLUMN", "help": "draw trajectories over this column"},
    "by": {"metavar": "COLUMN", "help": "a curve for each level; nlmer fits them so"},
    "xlabel": {"metavar": "TEXT"},
    "ylabel": {"metavar": "TEXT"},
    "xlim": {"nargs": 2, "type": _limit, "metavar": ("LOW", "HIGH"), "help": "numbers or dates"},
    "xscale": {"choices": ["linear", "log", "sqrt"]},
}
# An abbreviation that once named one of these still does, whatever options have come since.
_FIRST_OPTIONS = {
    "fit": "plot which save function cluster family method ranefstart weights offset alpha "
    "bonferroni no-bonferroni minsize maxdepth trim parm prune maxit REML no-REML nAGQ",
    "predict": "output type re-form allow-new-levels",
    "both": "help categorical sep decimal encoding skip-rows sheet na-values dayfirst no-dayfirst",
}
_SECOND_OPTIONS = {"fit": "time orientation fitted xlabel"}


class _FlagParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"glmmtree: error: {message}. See '{self.prog} --help'.\n")


def _dots(text: str) -> int:
    if not text.isdecimal() or not _LEAST_DPI <= int(text) <= _MOST_DPI:
        raise argparse.ArgumentTypeError(f"give a whole number from {_LEAST_DPI} to {_MOST_DPI}")
    return int(text)


def parse_options(argv: Sequence[str]) -> argparse.Namespace:
    """The command and its options. If they cannot be read, this exits with status 2."""
    return _parser().parse_args(_spelt_out(argv))


def _parser() -> argparse.ArgumentParser:
    parser = _FlagParser(
        prog="glmmtree", description="Find subgroups in longitudinal and clustered data."
    )
    parser.add_argument("--version", action="version", version=glmmtree.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="fit a model and print its summary")
    fit.add_argument("file", metavar="FILE", help="CSV, Excel, SPSS, Stata, SAS, R or Parquet")
    fit.add_argument("formula", metavar="FORMULA", help="such as 'y ~ time | id | u1 + u2'")
    fit.add_argument("--plot", metavar="FILE", help="draw the tree, as .png, .pdf or .svg")
    fit.add_argument(
        "--which", help="the kind of plot, such as growth or checks; for a forest, dependence"
    )
    fit.add_argument("--dpi", type=_dots, default=150, help="of a picture such as .png (150)")
    fit.add_argument("--report", metavar="FILE", help="a draft of a paper: .docx, .html or .tex")
    fit.add_argument("--save", metavar="FILE", help="save the model as JSON")
    fit.add_argument("--save-data", action="store_true", help="with the rows that it used")
    fit.add_argument(
        "--calibrate",
        type=int,
        metavar="N",
        help="allow for the search, by N resamples such as 200",
    )
    fit.add_argument("--resample-by", metavar="COLUMN", help="the units of those resamples")
    fit.add_argument(
        "--seed",
        "--random-state",
        type=int,
        default=1,
        metavar="N",
        help="of those resamples, of a forest, or of --mtry (1)",
    )
    fit.add_argument(
        "--function",
        choices=FUNCTIONS | FORESTS,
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
    table.add_argument("what", choices=TABLES)
    table.add_argument("models", metavar="MODEL", nargs="+", help="several for anova")
    table.add_argument("--format", choices=["csv", "html", "latex", "markdown"], default="csv")
    table.add_argument("--output", metavar="FILE", help="write here instead of to the screen")
    for command, title, options in (
        (fit, "model options", FITTING),
        (fit, "plot options", PLOTTING),
        (fit, "reading the file", READING),
        (predict, "model options", PREDICTING),
        (predict, "reading the file", READING),
        (table, "the table's options", TABULATING),
    ):
        group = command.add_argument_group(title, argument_default=argparse.SUPPRESS)
        for name, details in options.items():
            group.add_argument(flag_of(name), **details)
    return parser


def flag_of(name: str) -> str:
    """The flag for an argument of the library."""
    return "--" + name.replace("_", "-")


def _spelt_out(argv: Sequence[str]) -> list[str]:
    """The arguments, with abbreviations of the earlier options in full."""
    command = argv[0] if argv else ""
    first = f"{_FIRST_OPTIONS.get(command, '')} {_FIRST_OPTIONS['both']}".split()
    second = _SECOND_OPTIONS.get(command, "").split()
    words = list(argv)
    for i, word in enumerate(takewhile(lambda word: word != "--", argv)):
        name, equals, value = word.partition("=")
        meant = [f"--{option}" for option in first if f"--{option}".startswith(name)]
        meant = meant or [f"--{option}" for option in second if f"--{option}".startswith(name)]
        if name.startswith("--") and len(meant) == 1:
            words[i] = meant[0] + equals + value
    return words


def given_options(options: argparse.Namespace, names: Container[str]) -> dict[str, Any]:
    """Those of the `names` that the user gave."""
    return {name: value for name, value in vars(options).items() if name in names}


def with_values(given: dict[str, Any]) -> dict[str, Any]:
    """The options, with the words of --labels, --at and --compare as values."""
    if "labels" in given:
        texts = read_pairs("--labels", given["labels"])
        given["labels"] = texts | {tuple(k.split(":", 1)): t for k, t in texts.items() if ":" in k}
    if "at" in given:
        lists = read_pairs("--at", given["at"]).items()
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


def read_pairs(flag: str, words: list[str]) -> dict[str, str]:
    """The words NAME=VALUE after a flag."""
    for word in words:
        if "=" not in word:
            raise GLMMTreeError(f"{flag} takes NAME=VALUE, and {word!r} has no '='.")
    return dict(word.split("=", 1) for word in words)


def read_numbers(flag: str, words: list[str]) -> dict[str, float]:
    """The words NAME=NUMBER after a flag."""
    pairs = read_pairs(flag, words)
    try:
        return {name: float(text) for name, text in pairs.items()}
    except ValueError:
        raise GLMMTreeError(f"{flag} takes NAME=NUMBER, as in {flag} top=50 k=0.3.") from None
