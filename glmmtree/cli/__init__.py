"""The command line: a thin shell over `read_data`, the fitting functions and `load`."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import glmmtree
from glmmtree.cli.commands import fit_command, predict_command, table_command
from glmmtree.cli.options import parse_options
from glmmtree.errors import GLMMTreeError

_COMMANDS = {"fit": fit_command, "predict": predict_command, "table": table_command}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status. An error is one line on standard error."""
    options = parse_options(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", glmmtree.GLMMTreeWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            _COMMANDS[options.command](options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GLMMTreeError, OSError, MemoryError) as error:
        _report("error", _as_flags(str(error)) or "There is not enough memory for this model.")
        return 1
    except KeyboardInterrupt:
        _report("error", "Interrupted.")
        return 130
    return 0


def _as_flags(message: str) -> str:
    """The advice on a model without its data, in the words of the command line."""
    message = re.sub(r"at=\{'([^']+)': \.\.\.\}", r"--at \1=...", message)
    return message.replace("with data=True", "with --save-data")


def _report(kind: str, message: object) -> None:
    with suppress(OSError, AttributeError):  # a closed standard error must not stop the fit
        sys.stderr.write(f"glmmtree: {kind}: {' '.join(str(message).split())}\n")
