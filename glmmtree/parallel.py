"""Running tasks through joblib, with the same numbers wherever they run."""

from collections.abc import Callable, Sequence
from contextvars import Context
from functools import cache
from math import isqrt
from typing import Any, TypeVar

from glmmtree.progress import stage, tick

T = TypeVar("T")


def run_each(tasks: Sequence[Callable[[], T]], n_jobs: int | None, label: str) -> list[T]:
    """Each task's result in order, as one stage of the progress bar."""
    from joblib import Parallel, cpu_count, delayed, effective_n_jobs

    workers = effective_n_jobs(n_jobs)
    # A batch carries the data only once, but the last one leaves the other workers idle. The root
    # balances those costs, and on two cores is a tenth quicker than joblib's own sizes.
    batch = max(isqrt(len(tasks) // workers), 1)
    # Without `max_nbytes`, large arrays would reach some workers as read-only memory maps.
    try:
        parallel = Parallel(n_jobs, return_as="generator", batch_size=batch, max_nbytes=None)
    except ValueError:  # some backends, such as multiprocessing, give all results at once
        parallel = Parallel(n_jobs, batch_size=batch, max_nbytes=None)
    if workers == 1 and cpu_count() > 1:
        label += " (n_jobs=-1 uses all cores)"
    results = []
    stage(label, len(tasks))
    # Workers that are threads share this process's BLAS, so the limit must outlast them all.
    with _one_thread():
        for result in parallel(delayed(_alone)(task) for task in tasks):
            results.append(result)
            tick()
    return results


def _alone(task: Callable[[], T]) -> T:
    with _one_thread():
        return Context().run(task)  # in an empty context the task finds no progress bar


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> Any:
    """Keep BLAS to one thread, because the order of its sums depends on how many it has."""
    return _thread_pools().limit(limits=1, user_api="blas")
