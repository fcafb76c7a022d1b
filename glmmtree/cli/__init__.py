"""The command line: a thin shell over `read_data`, the fitting functions and `load`."""

import io
import os
import sys
from collections.abc import Sequence

from glmmtree.cli.commands import fit_command, predict_command, table_command
from glmmtree.cli.flags import parse_options
from glmmtree.cli.messages import report, speaking_of
from glmmtree.errors import GLMMTreeError

_COMMANDS = {"fit": fit_command, "predict": predict_command, "table": table_command}
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # as shells report them: 128 plus the signal's number


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status. An error is one line on standard error."""
    options = parse_options(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show
    try:
        with speaking_of():
            _COMMANDS[options.command](options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (GLMMTreeError, OSError, MemoryError) as error:
        report("error", str(error) or "There is not enough memory for this model.")
        return 1
    except KeyboardInterrupt:
        report("error", "Interrupted.")
        return _INTERRUPTED
    return 0
