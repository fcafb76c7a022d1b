"""What each command does."""

import argparse
import inspect
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import glmmtree
from glmmtree.cli.flags import (
    FITTING,
    FORESTS,
    PLOTTING,
    PREDICTING,
    READING,
    TABULATING,
    flag_of,
    given_options,
    read_numbers,
    with_values,
)
from glmmtree.cli.messages import speaking_of
from glmmtree.cli.wording import CALIBRATION_FLAGS, as_flags
from glmmtree.errors import GLMMTreeError, suggest, warn
from glmmtree.files.paths import as_path, replacing, suffix_of
from glmmtree.fit import contents
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse
from glmmtree.formula.values import level_key
from glmmtree.models.forest.forest import record_of
from glmmtree.models.nonlinear.self_starts import self_starting_calls
from glmmtree.models.registry import FUNCTIONS
from glmmtree.report.result_cells import flat
from glmmtree.report.table import document_writer

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_REPORTING = ("labels", "digits", "variable", "at")  # the options that a report shares with plots
_CSV = {"index": False, "na_rep": "NA", "lineterminator": "\n"}


def _read(options: argparse.Namespace, path: str | None = None) -> Any:
    reading = given_options(options, READING)
    for key in reading.keys() & {"categorical", "names"}:
        reading[key] = [n.strip() for text in reading[key] for n in text.split(",") if n.strip()]
    if len(reading.get("names", ())) == 1:
        reading["names"] = reading["names"][0]  # a quoted list, as pasted from Mplus
    return glmmtree.read_data(path or options.file, **reading)


def _function(options: argparse.Namespace, arguments: dict[str, Any]) -> Callable[..., Any]:
    if options.function in FORESTS:
        return partial(FORESTS[options.function], random_state=options.seed)
    if forest_only := [name for name in ("n_trees", "trend", "n_jobs") if name in arguments]:
        raise GLMMTreeError(
            f"{flag_of(forest_only[0])} is for a forest. Add --function lmerforest or glmerforest."
        )
    if "mtry" in arguments:
        arguments["random_state"] = options.seed
    if "start" in arguments:
        arguments["start"] = read_numbers("--start", arguments["start"])
    if options.function:
        return FUNCTIONS[options.function]
    n_parts = min(len(split_parts(parse(options.formula), 3)[1]), 3)
    if n_parts == 3 and arguments.get("family") == "beta":
        del arguments["family"]
        return glmmtree.betamertree
    linear = {1: "lmer", 2: "lmtree", 3: "lmertree"}[n_parts]
    return FUNCTIONS[f"g{linear}" if "family" in arguments else linear]


def _curve_function(options: argparse.Namespace) -> str | None:
    """The function for a formula with `--start` or a self-starting curve."""
    whole = parse(options.formula)
    if "start" not in options and not self_starting_calls(whole):
        return None
    return "nlmertree" if len(split_parts(whole, 3)[1]) > 2 else "nlmer"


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


def fit_command(options: argparse.Namespace) -> None:
    """Fit a model, print its summary, and save, draw or report it."""
    _check_outputs([options.file], [options.plot, options.save, options.report])
    if options.plot:
        suffix_of(options.plot, _PICTURES)
    if options.report:
        if options.function in FORESTS:
            raise GLMMTreeError("--report is for single trees and mixed models, not for forests.")
        document_writer(options.report)
    if options.save_data and not options.save:
        raise GLMMTreeError("--save-data is for a saved model. Add --save FILE.")
    if options.resample_by and options.calibrate is None:
        raise GLMMTreeError("--resample-by is for calibrated intervals. Add --calibrate N.")
    options.function = options.function or _curve_function(options)
    arguments = given_options(options, FITTING)
    if options.function == "nlmer" and "by" in options:  # its plots colour by that column anyway
        arguments["by"] = vars(options).pop("by")
    plotting = _plotting(options)
    if options.function in FORESTS and (options.calibrate is not None or "prune" in arguments):
        raise GLMMTreeError("--calibrate and --prune are for single trees, not for forests.")
    unsupported = arguments.get("prune") == "unsupported"
    if unsupported:
        del arguments["prune"]
    with warnings.catch_warnings():
        if unsupported:  # that warning would name nodes by their numbers before pruning
            warnings.filterwarnings("ignore", "False splits are likely")
        fit = _function(options, arguments)(options.formula, _read(options), **arguments)
    if unsupported:
        grown = len(fit.splits())
        fit = fit.prune("unsupported")
        if removed := grown - len(fit.splits()):
            warn(f"Pruning what the check does not support removed {removed} of {grown} splits.")
    if options.calibrate is not None:
        with speaking_of(CALIBRATION_FLAGS):
            fit = glmmtree.calibrate(fit, options.calibrate, options.seed, by=options.resample_by)
    if options.save:
        fit.save(options.save, data=options.save_data)
    try:
        print(as_flags(str(fit.summary())), flush=True)
    except OSError:  # nobody reads the summary any more, but the files are still wanted
        _draw(fit, options, plotting)
        raise
    _draw(fit, options, plotting)


def _plotting(options: argparse.Namespace) -> dict[str, Any]:
    """The plot's options, checked before the fit, which may take long."""
    given = given_options(options, PLOTTING)
    if options.report and options.which != "effects":
        given = {name: value for name, value in given.items() if name not in ("variable", "at")}
    if not options.plot:
        if unused := [name for name in given if not (options.report and name in _REPORTING)]:
            raise GLMMTreeError(f"--{unused[0]} is for a plot. Add --plot FILE.")
        return {}
    given = with_values(given)
    # matplotlib is slow to import.
    from glmmtree.models.forest.figures import read_forest_options
    from glmmtree.plot.options import read_options

    is_forest = options.function in FORESTS
    which = options.which or ("importance" if is_forest else "tree")
    (read_forest_options if is_forest else read_options)(which, given)
    return {"which": which, **given}


def _draw(fit: glmmtree.Fit, options: argparse.Namespace, plotting: dict[str, Any]) -> None:
    if options.plot:
        fit.plot(**plotting).savefig(options.plot, dpi=options.dpi)
    if options.report:
        given = with_values(given_options(options, _REPORTING))
        fit.report(options.report, effect=given.pop("variable", None), **given)


def _ids(model: Any, data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The named columns as text, or else those that say whose row it is."""
    is_forest = isinstance(model, glmmtree.Forest)
    record = record_of(model).model if is_forest else contents(model).record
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


def predict_command(options: argparse.Namespace) -> None:
    """Write a saved model's predictions."""
    given = given_options(options, PREDICTING)
    histories = [given["history"]] if "history" in given else []
    _check_outputs([options.model, options.file, *histories], [options.output])
    model, data = glmmtree.load(options.model), _read(options)
    if histories:
        given["history"] = _read(options, given["history"])
    predicted = model.predict(data, **given)
    if options.id is not None:
        predicted = pd.concat([_ids(model, data, options.id), predicted], axis=1)
    _write(predicted.to_csv(**_CSV), options.output)


def table_command(options: argparse.Namespace) -> None:
    """Write a table of a saved model."""
    _check_outputs(options.models, [options.output])
    what, given = options.what, with_values(given_options(options, TABULATING))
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
    if options.format == "csv":
        _write(flat(table).to_csv(**_CSV), options.output)
    else:
        _write(getattr(table, f"as_{options.format}")(), options.output)


def _write(text: str, path: str | None) -> None:
    if path:
        with replacing(path) as draft:
            draft.write_text(text, "utf-8", newline="")
    else:
        print(text, end="", flush=True)  # so that a failure is met here, and not as Python exits
