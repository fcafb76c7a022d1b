"""Running many resampled fits, some of which may fail."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.interface.settings import jobs
from glmmtree.parallel import run_each
from glmmtree.progress import watched

T = TypeVar("T")

#: Gives a result, and remarks on the reasons to distrust it.
Task = Callable[[], tuple[T, list[str]]]


def run_all(
    tasks: Sequence[Task[T]], n_jobs: int | None, label: str, has_by: bool = True
) -> list[T | None]:
    """Each task's result in order, or None if it failed. Failures and remarks are reported once.

    `has_by` tells whether the user's call has the argument `by`, which advice may then name.
    """
    failures: Counter[str] = Counter()
    remarks: Counter[str] = Counter()
    with watched():
        outcomes = run_each([partial(_attempt, task) for task in tasks], jobs(n_jobs), label)
    for result, messages in outcomes:
        (failures if result is None else remarks).update(messages)
    total = len(tasks)
    causes = "; ".join(f"{cause} ({n})" for cause, n in failures.most_common(3))
    if failures.total() == total:
        other = ", or resample other units with `by`" if has_by else ""
        raise GLMMTreeError(
            f"All {total} resampled fits failed: {causes}. Simplify the model{other}."
        )
    if failures:
        warn(f"{failures.total()} of {total} resampled fits failed, and are left out: {causes}.")
    if remarks:
        counted = "; ".join(f"in {n}, {remark}" for remark, n in remarks.most_common())
        warn(f"Of {total} resampled fits: {counted}. Their results are kept.")
    return [result for result, _ in outcomes]


def _attempt(task: Task[T]) -> tuple[T | None, list[str]]:
    """Only what the data can cause is a failed fit. Any other error is a fault, and propagates."""
    try:
        return task()
    except GLMMTreeError as error:
        return None, [str(error).rstrip(".")]
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        return None, [f"{type(error).__name__}: {error}"]
