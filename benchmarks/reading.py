"""Time `read_data` beside `pandas.read_csv` on clean, simulated files of a million rows.

    python -m benchmarks.reading [--rounds N]

The two take turns, and the least CPU time of each is shown.
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmtree import read_data

ROWS = 1_000_000


def files() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each file's name, its data, and how it is written."""
    rng, subject = np.random.default_rng(1), np.arange(ROWS) // 5
    study = pd.DataFrame(
        {
            "id": subject,
            "time": np.arange(ROWS) % 5,
            "y": rng.normal(size=ROWS),
            "age": rng.normal(40, 9, ROWS).round(1),
            "site": rng.choice(["Bern", "Genève", "St Gallen"], ROWS),
        }
    )
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1500, ROWS), unit="D")
    gaps = study.assign(y=study["y"].mask(rng.random(ROWS) < 0.1))
    yield "numbers and labels", study, {}
    yield "8 columns of decimals", pd.DataFrame(rng.normal(size=(ROWS, 8))).add_prefix("x"), {}
    yield "20 items of one digit", pd.DataFrame(rng.integers(1, 6, (ROWS, 20))).add_prefix("q"), {}
    yield "semicolons, decimal commas", gaps, {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}
    yield "quotes and row numbers", gaps, {"quoting": csv.QUOTE_NONNUMERIC, "index": True}
    named = study.assign(id=[f"P{i}" for i in subject])
    yield "200,000 text ids", named, {}
    yield "text ids and dates", named.assign(day=days), {}


def seconds(call: Callable[[], object]) -> float:
    """The CPU time of a call, in all threads."""
    start = time.process_time()
    call()
    return time.process_time() - start


def main() -> None:
    """Print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(f"| File | read_data | pandas {pd.__version__} | Ratio |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, data, form in files():
            data.to_csv(path, **{"index": False, **form})
            dialect = {key: form[key] for key in ("sep", "decimal") if key in form}
            calls = partial(read_data, path), partial(pd.read_csv, path, **dialect)
            ours, theirs = np.min([list(map(seconds, calls)) for _ in range(rounds)], axis=0)
            print(f"| {name} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    main()
