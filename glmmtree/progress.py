"""A progress bar that appears only when a fit has run for a few seconds."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

DELAY = 3.0  # seconds


def is_interactive() -> bool:
    """Whether someone is watching: a terminal, or a notebook's kernel."""
    try:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    except (AttributeError, ValueError, OSError):  # none, closed, or a stand-in that only writes
        return False


class _Meter:
    def __init__(self) -> None:
        self.deadline = time.monotonic() + DELAY
        self.label, self.total, self.done = "Fitting", 0, 0
        self.bar: Any = None

    def show(self, restart: bool) -> None:
        if self.bar is None:
            if time.monotonic() < self.deadline:
                return
            from tqdm import tqdm

            self.bar, restart = tqdm(leave=False), True
        if restart:
            counted = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self.bar.bar_format = counted if self.total else "{desc}: step {n}, {elapsed}"
            self.bar.set_description_str(self.label, refresh=False)
            self.bar.total, self.bar.n = self.total or None, self.done
            self.bar.last_print_n, self.bar.miniters = 0, 0
            self.bar.refresh()
        self.bar.update(self.done - self.bar.n)


_METER: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def watched() -> Iterator[None]:
    """Show the stages and ticks of the code inside, if it takes long. Ctrl-C clears the bar."""
    meter = _Meter() if is_interactive() else None
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)
        if meter and meter.bar is not None:
            meter.bar.close()


def stage(label: str, total: int = 0) -> None:
    """Begin a stage of `total` ticks, or of an unknown number."""
    if meter := _METER.get():
        meter.label, meter.total, meter.done = label, total, 0
        meter.show(restart=True)


def tick(count: int = 1) -> None:
    """Report work done in the current stage."""
    if meter := _METER.get():
        meter.done += count
        meter.show(restart=False)
