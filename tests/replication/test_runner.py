"""Resuming, seeding and counting failures, on a study that only draws random numbers."""

import pandas as pd
import pytest
from joblib import parallel_config

from benchmarks.replication import report, runner
from benchmarks.replication.variants import Model, Variant, measure
from glmmtree import GLMMTreeError


@pytest.fixture
def calls():
    return []


@pytest.fixture
def study(calls):
    def trial(factors, variants, rng):
        calls.append(factors)
        return [{"variant": str(variant), "draw": rng.random()} for variant in variants]

    cells = {0: {"size": 10}, 3: {"size": 20}}
    return runner.Study("toy", cells, [Variant("lmtree", "none")], trial, None, {})


def test_resumes_from_a_file_cut_anywhere(study, calls, tmp_path):
    expected, path = runner.run(study, tmp_path, 2), tmp_path / "results.jsonl"
    content = path.read_bytes()
    ends = [i + 1 for i, byte in enumerate(content) if byte == ord("\n")]
    for length in [0, *(end - back for end in ends for back in (0, 1, 20))]:
        path.write_bytes(content[:length])
        calls.clear()
        pd.testing.assert_frame_equal(runner.run(study, tmp_path, 2), expected)
        assert len(calls) == min(4, content[length:].count(b"\n"))
        assert path.read_bytes() == content


def test_draws_depend_on_cell_and_repetition_only(study, tmp_path):
    full = runner.run(study, tmp_path / "full", 3)
    assert full["draw"].is_unique
    part = runner.run(study._replace(cells={3: {"size": 20}}), tmp_path / "part", 2)
    assert part["draw"].tolist() == full.query("cell == 3")["draw"].tolist()[:2]


def test_several_jobs_give_the_same_results(study, tmp_path):
    with parallel_config(backend="threading"):  # Processes take seconds to start.
        together = runner.run(study, tmp_path / "two", 3, jobs=2)
    pd.testing.assert_frame_equal(together, runner.run(study, tmp_path / "one", 3))


def test_repetitions_can_be_added_or_left_out(study, calls, tmp_path):
    first = runner.run(study, tmp_path, 1)
    assert len(runner.run(study, tmp_path, 3)) == len(calls) == 6
    pd.testing.assert_frame_equal(runner.run(study, tmp_path, 1), first)


def test_time_limit_reports_whole_repetitions(study, tmp_path):
    assert runner.run(study, tmp_path, 50, minutes=0)["repetition"].tolist() == [0, 0]
    runner.run(study, tmp_path, 3)
    path = tmp_path / "results.jsonl"
    path.write_bytes(path.read_bytes()[:-1])
    assert runner.run(study, tmp_path, 50, minutes=0)["repetition"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "change",
    [{"cells": {0: {"size": 11}}}, {"variants": []}, {"inputs": {"file": "another"}}],
)
def test_refuses_to_mix_settings(study, tmp_path, change):
    runner.run(study, tmp_path, 1)
    before = (tmp_path / "results.jsonl").read_bytes()
    with pytest.raises(GLMMTreeError, match=rf"other settings \(of {next(iter(change))}\)"):
        runner.run(study._replace(**change), tmp_path, 2)
    assert (tmp_path / "results.jsonl").read_bytes() == before


@pytest.mark.parametrize("content", ["my notes\n", "[1]\n", "{}\n{}\n"])
def test_refuses_a_damaged_file(study, tmp_path, content):
    (tmp_path / "results.jsonl").write_text(content)
    with pytest.raises(GLMMTreeError, match="damaged"):
        runner.run(study, tmp_path, 1)


def test_failures_and_warnings_are_counted(growth, tmp_path):
    model = Model("y", "time", "id", "u4 + u5")
    # LongCART has no random slopes, and tests on rows split on these covariates, which are noise.
    variants = [Variant("longcart", "slope"), Variant("lmertree", "intercept")]
    rows = pd.DataFrame(measure(model, each, growth, lambda fit: {}) for each in variants)
    rows = rows.assign(cell=0, repetition=0)
    assert report.successes(rows, tmp_path)["variant"].tolist() == ["lmertree intercept"]
    table = pd.read_csv(tmp_path / "failures.csv")
    assert table[["fits", "failed", "warned"]].to_numpy().tolist() == [[1, 1, 0], [1, 0, 1]]
    assert "random intercept" in table["commonest error"][0]
    with pytest.raises(GLMMTreeError, match="Every fit failed"):
        report.successes(rows[:1], tmp_path)
