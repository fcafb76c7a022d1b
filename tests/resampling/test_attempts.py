import threading
import warnings

import joblib
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from glmmtree import (
    GLMMTreeError,
    GLMMTreeWarning,
    cross_validate,
    lmerforest,
    progress,
    stability,
    tune,
)
from glmmtree.fit import contents
from glmmtree.resampling import model
from glmmtree.resampling.attempts import run_all


def everything(fit, **workers):
    return [
        cross_validate(fit, folds=3, random_state=7, **workers),
        tune(fit, {"mtry": [3, None]}, folds=2, random_state=7, **workers).folds,
        stability(fit, n=4, random_state=7, **workers).splits,
        lmerforest(
            fit.formula, contents(fit).training.frame, 3, random_state=7, **workers
        ).predict(),
    ]


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.slow
def test_one_worker_two_workers_and_dask_agree_to_the_bit(fit):
    fit = fit.update(". ~ . | (1 + time | id) | .")
    alone, two = everything(fit, n_jobs=1), everything(fit, n_jobs=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp://", **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_dask = everything(fit)
        threads = run_all([lambda: (threading.current_thread().name, [])] * 2, 1, "")
    assert all("Dask" in name for name in threads)
    for first, second, third in zip(alone, two, on_dask, strict=True):
        assert first.equals(second) and first.equals(third)


def test_tasks_get_one_blas_thread_and_the_caller_keeps_its_own():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = threads()
        assert all(found <= {1} for found in run_all([lambda: (threads(), [])] * 6, 2, ""))
        assert threads() == before


def test_failures_are_counted_once_and_the_rest_kept(fit, monkeypatch):
    whole = cross_validate(fit, random_state=1)
    solve, calls = model.solve, iter(range(99))
    monkeypatch.setattr(model, "solve", lambda *a: 1 / 0 if next(calls) % 5 < 2 else solve(*a))
    with pytest.warns(GLMMTreeWarning, match="2 of 5 .* failed.*ZeroDivisionError") as caught:
        scores = cross_validate(fit, random_state=1)
    assert len(caught) == 1
    assert scores["mse"][:2].isna().all() and scores["mse"][2:].equals(whole["mse"][2:])
    with pytest.warns(GLMMTreeWarning, match="2 of 5"):
        stable = stability(fit, n=5, random_state=1)
    assert (stable.n, stable.n_failed, stable.variables["selected"].max()) == (3, 2, 1)
    with pytest.raises(GLMMTreeError, match="All 2 resampled fits failed"):
        cross_validate(fit, folds=2)


@pytest.mark.parametrize("fault", [TypeError, KeyError, AttributeError, ValueError])
def test_a_fault_in_the_code_is_not_a_failed_fit(fit, monkeypatch, fault):
    def solve(*arguments):
        raise fault("not the data's doing")

    monkeypatch.setattr(model, "solve", solve)
    with pytest.raises(fault, match="not the data's doing") as caught:
        cross_validate(fit, folds=2)
    assert caught.type is fault


def test_non_convergence_is_reported_once(fit):
    with warnings.catch_warnings(action="ignore"):
        hasty = fit.update(maxit=1)
    with pytest.warns(GLMMTreeWarning, match="in 3, the fit did not converge") as caught:
        assert not cross_validate(hasty, folds=3)["converged"].any()
    assert len(caught) == 1


def test_only_a_long_run_shows_a_bar_and_only_its_own(fit, monkeypatch, capsys):
    monkeypatch.setattr(progress, "is_interactive", lambda: True)
    monkeypatch.setattr(progress, "DELAY", 1e6)
    stability(fit, n=2, random_state=1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "DELAY", 0)
    stability(fit, n=2, random_state=1)
    shown = capsys.readouterr().err
    assert "Resampling" in shown and "Iteration" not in shown


def test_a_backend_that_cannot_stream_its_results():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=AllAtOnce(nesting_level=0)):
        assert run_all([lambda: (1, []), lambda: (2, [])], 2, "") == [1, 2]
