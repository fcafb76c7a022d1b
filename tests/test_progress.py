import io
from types import SimpleNamespace

import joblib
import pytest

from glmmtree import lmertree, progress, stability
from glmmtree.partition.linear_node import LinearNode


def fit(data):
    return lmertree("y ~ time | id | u1 + u2", data, cluster="id")


@pytest.mark.parametrize(
    ("watching", "delay", "shown"), [(True, 0, True), (True, 3600, False), (False, 0, False)]
)
def test_a_bar_needs_a_long_fit_and_a_viewer(growth, monkeypatch, capsys, watching, delay, shown):
    monkeypatch.setattr(progress, "is_interactive", lambda: watching)
    monkeypatch.setattr(progress, "DELAY", delay)
    fit(growth)
    assert ("Iteration 1: growing the tree" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    ("n_jobs", "cores", "advised"), [(1, 4, True), (2, 4, False), (1, 1, False)]
)
def test_a_job_on_one_of_several_cores_mentions_n_jobs(
    growth, monkeypatch, capsys, n_jobs, cores, advised
):
    monkeypatch.setattr(progress, "is_interactive", lambda: True)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: cores)
    with joblib.parallel_config("threading"):
        stability(fit(growth), 2, n_jobs=n_jobs)
    shown = capsys.readouterr().err
    assert "Resampling" in shown
    assert ("n_jobs" in shown) == advised


def test_an_interrupt_passes_through_and_leaves_no_trace(growth, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    expected = fit(growth).coef()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LinearNode, "losses", interrupt)
        fit(growth)
    assert fit(growth).coef().equals(expected)


def test_standard_error_may_be_missing_closed_or_only_able_to_write(growth, monkeypatch):
    expected, closed = fit(growth).coef(), io.StringIO()
    closed.close()
    monkeypatch.setattr(progress, "DELAY", 0)
    for stream in (None, closed, SimpleNamespace(write=len)):
        monkeypatch.setattr("sys.stderr", stream)
        assert fit(growth).coef().equals(expected)
