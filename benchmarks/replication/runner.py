"""What the three commands share: their options, and a parallel run that can be resumed."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import glmmtree
from benchmarks.replication import store
from benchmarks.replication.variants import Variant

SEED = 2024
REPETITIONS, QUICK_REPETITIONS = 100, 2


class Study(NamedTuple):
    """A design, and what to do with it."""

    name: str
    #: Each cell's factors, by a number that stays the same in quick mode.
    cells: dict[int, dict]
    variants: list[Variant]
    #: Makes one data set for a cell's factors, and gives a row for each variant.
    trial: Callable[[dict, list[Variant], np.random.Generator], list[dict]]
    #: Writes the tables and figures of all rows into a folder.
    report: Callable[[pd.DataFrame, Path], None]
    #: Whatever else the results depend on.
    inputs: dict


def make_parser(description: str) -> argparse.ArgumentParser:
    """The options of every study."""
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--output", type=Path, default=Path("replication-output"), help="default: %(default)s")
    add("--jobs", type=int, default=1, help="processes, or -1 for one on each core; default: 1")
    add("--repetitions", type=int, help=f"of each cell; default: {REPETITIONS}")
    add("--minutes", type=float, help="begin no further repetition after this time")
    add("--quick", action="store_true", help="a small run of a few seconds")
    return parser


def command(
    parser: argparse.ArgumentParser,
    design: Callable[[argparse.Namespace], Study],
    arguments: list[str] | None,
) -> None:
    """Run the study that the command line asks for, and write its report."""
    options = parser.parse_args(arguments)
    if options.repetitions is None:
        options.repetitions = QUICK_REPETITIONS if options.quick else REPETITIONS
    minutes = np.inf if options.minutes is None else options.minutes
    if options.repetitions < 1 or options.jobs == 0 or not minutes >= 0:
        parser.error("--repetitions must be 1 or more, --minutes 0 or more, and --jobs not 0.")
    try:
        study = design(options)
        folder = options.output / (f"{study.name}-quick" if options.quick else study.name)
        rows = run(study, folder, options.repetitions, options.jobs, minutes)
        study.report(rows, folder)
    except (glmmtree.GLMMTreeError, OSError) as error:
        parser.exit(1, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Interrupted. The same command continues from here.\n")


def run(
    study: Study, folder: Path, repetitions: int, jobs: int = 1, minutes: float = np.inf
) -> pd.DataFrame:
    """Do what the folder still lacks, and give a row for each fit of the whole repetitions."""
    path = folder / "results.jsonl"
    settings = {
        "version": glmmtree.__version__,
        "seed": SEED,
        "cells": study.cells,
        "variants": study.variants,
        "inputs": study.inputs,
    }
    results = store.resume(path, settings)
    deadline = time.monotonic() + 60 * minutes
    tasks = (
        delayed(_task)(study.trial, study.cells[cell], study.variants, cell, repetition)
        for cell, repetition in _pending(study, set(results), repetitions, deadline)
    )
    done = sum(repetition < repetitions for _, repetition in results)
    total = repetitions * len(study.cells)
    with tqdm(desc=study.name, total=total, initial=done, unit="set", disable=None) as bar:
        # Tasks are drawn one at a time, so that the deadline is read when their turn comes.
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        for cell, repetition, rows in parallel(tasks):
            store.append(path, cell, repetition, rows)
            results[cell, repetition] = rows
            bar.update()
    return pd.DataFrame(
        {"repetition": repetition, "cell": cell, **factors, **row}
        for repetition in range(repetitions)
        if all((cell, repetition) in results for cell in study.cells)
        for cell, factors in study.cells.items()
        for row in results[cell, repetition]
    )


def generator(cell: int, repetition: int) -> np.random.Generator:
    """The random numbers of one data set, whatever the order and the number of processes."""
    return np.random.default_rng([SEED, cell, repetition])


def _pending(
    study: Study, done: set[tuple[int, int]], repetitions: int, deadline: float
) -> Iterator[tuple[int, int]]:
    for repetition in range(repetitions):
        if repetition > 0 and time.monotonic() >= deadline:
            return
        yield from ((cell, repetition) for cell in study.cells if (cell, repetition) not in done)


def _task(
    trial: Callable, factors: dict, variants: list[Variant], cell: int, repetition: int
) -> tuple[int, int, list[dict]]:
    return cell, repetition, trial(factors, variants, generator(cell, repetition))
