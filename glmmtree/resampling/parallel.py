"""Running many resampled fits, some of which may fail."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.interface.settings import jobs
from glmmtree.parallel import run_each
from glmmtree.progress import watched

T = TypeVar("T")

#: Gives a result, and remarks on the reasons to distrust it.
Task = Callable[[], tuple[T, list[str]]]


def run_all(tasks: Sequence[Task[T]], n_jobs: int | None, label: str) -> list[T | None]:
    """Each task's result in order, or None if it failed. Failures and remarks are reported once."""
    results: list[T | None] = []
    failures: Counter[str] = Counter()
    remarks: Counter[str] = Counter()
    with watched():
        outcomes = run_each([partial(_attempt, task) for task in tasks], jobs(n_jobs), label)
    for result, messages in outcomes:
        results.append(result)
        (failures if result is None else remarks).update(messages)
    _report(len(tasks), failures, remarks)
    return results


def _attempt(task: Task[T]) -> tuple[T | None, list[str]]:
    try:
        return task()
    except GLMMTreeError as error:
        return None, [str(error).rstrip(".")]
    except MemoryError:
        raise  # it depends on the machine, and would make the results do so
    except Exception as error:
        return None, [f"{type(error).__name__}: {error}"]


def _report(total: int, failures: Counter[str], remarks: Counter[str]) -> None:
    causes = "; ".join(f"{cause} ({n})" for cause, n in failures.most_common(3))
    if failures.total() == total:
        raise GLMMTreeError(
            f"All {total} resampled fits failed: {causes}. Simplify the model, or resample other "
            "units with `by`."
        )
    if failures:
        warn(f"{failures.total()} of {total} resampled fits failed, and are left out: {causes}.")
    if remarks:
        counted = "; ".join(f"in {n}, {remark}" for remark, n in remarks.most_common())
        warn(f"Of {total} resampled fits: {counted}. Their results are kept.")
