"""Time glmmtree beside R in one run: CPU time, one thread, warm, formula handling included.

    python -m benchmarks.speed [FOLDER] [--sets NAME ...] [--stability]

FOLDER holds reference cases (cases/*.json, data/*.csv.gz and datasets.json). It defaults to the
simulated cases in tests/reference. R needs lme4, partykit and jsonlite.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd

import glmmtree
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse

HERE = Path(__file__).parent
#: Each set's function, and the patterns of its cases' names.
SETS = {
    "250 subjects": ("lmertree", ["sim_growth-*", "math-250-*", "paper-*"]),
    "6,625 subjects": ("lmertree", ["science-all"]),
    "glmertree": ("glmertree", ["*"]),
    "crossed": ("lmer", ["lmer-insteval"]),
}


def load_data(folder: Path, case: dict) -> pd.DataFrame:
    """A case's data, with its categories."""
    factors = json.loads((folder / "datasets.json").read_text())[case["data"]] or {}
    data = pd.read_csv(folder / f"data/{case['data']}.csv.gz", dtype=dict.fromkeys(factors, str))
    if "subjects" in case:
        data = data[np.isin(pd.factorize(data["CHILDID"])[0], case["subjects"])]
    return data.astype(
        {name: pd.CategoricalDtype(f["levels"], f["ordered"]) for name, f in factors.items()}
    )


def time_ours(case: dict, data: pd.DataFrame) -> tuple[float, int]:
    """The least CPU time of a few runs, as for R, and the number of leaves."""
    function, seconds = getattr(glmmtree, case["function"]), []
    while len(seconds) < 4 or (len(seconds) < 10 and sum(seconds) < 1):
        start = time.process_time()
        fit = function(case["formula"], data, **(case["args"] or {}))
        seconds.append(time.process_time() - start)
    return min(seconds), len(fit.rules())


def stability_cost(case: dict, data: pd.DataFrame) -> float:
    """The CPU time of 100 resamples, over the mean of ten single fits before and ten after."""
    function = getattr(glmmtree, case["function"])
    single = partial(function, case["formula"], data, **(case["args"] or {}))
    glmmtree.stability(fit := single(), 2)  # to load joblib
    timed = partial(timeit, timer=time.process_time)
    before = timed(single, number=10)
    resamples = timed(partial(glmmtree.stability, fit, 100, random_state=1), number=1)
    return 20 * resamples / (before + timed(single, number=10))


def time_r(case: dict, data: pd.DataFrame) -> tuple[float, int, str]:
    """The same for R, with the peer's name."""
    response, parts = split_parts(parse(case["formula"]), 3)
    factors = {
        name: {"levels": list(column.cat.categories), "ordered": column.cat.ordered}
        for name, column in data.select_dtypes("category").items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        rows, task, answer = (Path(scratch, name) for name in ("data.csv", "in.json", "out.json"))
        data.to_csv(rows, index=False)
        about = {"fun": case["function"], "formula": case["formula"], "args": case["args"] or {}}
        about |= {"file": str(rows), "factors": factors, "response": response.text}
        if len(parts) == 3:
            node, middle, partition = (part.text for part in parts)
            random = middle if "|" in middle else f"(1 | {middle})"
            about |= {"node": node, "global": random, "partition": partition}
        task.write_text(json.dumps([about]))
        subprocess.run(["Rscript", HERE / "peer.R", task, answer], check=True)
        result = json.loads(answer.read_text())
    return result["cases"][0]["seconds"], result["cases"][0]["leaves"], result["peer"]


def cases_of(name: str, cases: list[dict]) -> list[dict]:
    """Those that belong to a set."""
    function, patterns = SETS[name]
    own = [case for case in cases if case["function"] == function]
    return [case for case in own if any(fnmatch(case["name"], p) for p in patterns)]


def main() -> None:
    """Print a line for each case and a geometric mean for each set."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=HERE.parent / "tests/reference")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--stability", action="store_true", help="time that instead; needs no R")
    options = parser.parse_args()
    warnings.simplefilter("ignore", glmmtree.GLMMTreeWarning)
    cases = [json.loads(path.read_text()) for path in sorted(options.folder.glob("cases/*.json"))]
    if options.stability:
        costs = []
        for case in cases_of("250 subjects", cases):
            costs.append(stability_cost(case, load_data(options.folder, case)))
            print(f"{case['name']:34}{costs[-1]:6.0f} single fits", flush=True)
        print(f"Geometric mean: {np.exp(np.log(costs).mean()):.0f}")
        return
    peer = None
    print(f"{'case':34}{'ours, ms':>10}{'R, ms':>10}{'ratio':>8}  leaves (ours, R)")
    for name in options.sets:
        ratios = []
        for case in cases_of(name, cases):
            data = load_data(options.folder, case)
            (ours, leaves), (theirs, r_leaves, peer) = time_ours(case, data), time_r(case, data)
            ratios.append(theirs / ours)
            times = f"{1000 * ours:10.1f}{1000 * theirs:10.0f}{ratios[-1]:8.1f}"
            print(f"{case['name']:34}{times}  {leaves}, {r_leaves}", flush=True)
        if ratios:
            print(f"{name}: {np.exp(np.log(ratios).mean()):.1f} times as fast (geometric mean)\n")
    print(f"The peer was {peer}.")


if __name__ == "__main__":
    main()
