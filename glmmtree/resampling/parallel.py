"""Running many fits through joblib, with the same numbers wherever they run."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextvars import Context
from functools import cache
from typing import Any, TypeVar

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.interface.settings import number
from glmmtree.progress import stage, tick, watched

T = TypeVar("T")

#: Gives a result, and remarks on the reasons to distrust it.
Task = Callable[[], tuple[T, list[str]]]


def run_all(tasks: Sequence[Task[T]], n_jobs: int | None, label: str) -> list[T | None]:
    """Each task's result in order, or None if it failed. Failures and remarks are reported once."""
    from joblib import Parallel, delayed

    if n_jobs is not None:
        what = "a number of workers, or -1 for one on each core"
        n_jobs = int(number({"n_jobs": n_jobs}, "n_jobs", what, lambda x: x != 0 and x % 1 == 0))
    results: list[T | None] = []
    failures: Counter[str] = Counter()
    remarks: Counter[str] = Counter()
    # Without `max_nbytes`, large arrays would reach some workers as read-only memory maps.
    try:
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # some backends, such as multiprocessing, give all results at once
        parallel = Parallel(n_jobs, max_nbytes=None)
    # Workers that are threads share this process's BLAS, so the limit must outlast them all.
    with watched(), _one_thread():
        stage(label, len(tasks))
        for result, messages in parallel(delayed(_attempt)(task) for task in tasks):
            results.append(result)
            (failures if result is None else remarks).update(messages)
            tick()
    _report(len(tasks), failures, remarks)
    return results


def _attempt(task: Task[T]) -> tuple[T | None, list[str]]:
    try:
        with _one_thread():
            return Context().run(task)  # in an empty context the fit finds no progress bar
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


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> Any:
    """Keep BLAS to one thread, because the order of its sums depends on how many it has."""
    return _thread_pools().limit(limits=1, user_api="blas")
