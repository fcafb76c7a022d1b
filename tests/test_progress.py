import io
from types import SimpleNamespace

import pytest

from glmmtree import lmertree, progress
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
