"""Tables as CSV and Markdown, and the figures, from a row for each fit."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glmmtree import GLMMTreeError

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#888888"


def write_table(table: pd.DataFrame, path: Path, title: str, digits: int = 3) -> None:
    """Write `path` as .csv in full precision and as rounded .md, and print the latter."""
    table = table.reset_index()
    table.to_csv(path.with_suffix(".csv"), index=False)
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    body = "".join(f"| {' | '.join(_cell(value, digits) for value in line)} |\n" for line in lines)
    text = f"{title}\n\n{body}"
    path.with_suffix(".md").write_text(text, encoding="utf-8")
    print(text)


def _cell(value: object, digits: int) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.{digits}f}"
    return " ".join(str(value).split()).replace("|", r"\|")


def successes(rows: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Write every fit and the counts of failures and warnings, and give the fits that ran."""
    rows.assign(warnings=rows["warnings"].str.join(" ")).to_csv(folder / "fits.csv", index=False)
    failed = rows["error"].notna()
    flags = {"fits": 1, "failed": failed, "warned": rows["warnings"].map(bool)}
    counts = rows.assign(**flags).groupby("variant", sort=False)[list(flags)].sum()
    errors = rows[failed].groupby("variant")["error"].agg(lambda texts: texts.mode()[0])
    counts["commonest error"] = errors.reindex(counts.index, fill_value="")
    title = (
        f"Repetitions: {rows['repetition'].nunique()}. Cells: {rows['cell'].nunique()}. Failed "
        f"fits, which the other tables leave out: {failed.sum()} of {len(rows)}."
    )
    write_table(counts, folder / "failures", title)
    if failed.all():
        raise GLMMTreeError(f"Every fit failed. The errors are in {folder / 'fits.csv'}.")
    # As a category, a variant keeps its place in every table and figure even if it never ran.
    return rows.assign(variant=pd.Categorical(rows["variant"], counts.index))[~failed]


def panels(fits: pd.DataFrame, count: int, width: float) -> tuple[Figure, list[Axes]]:
    """A row of panels with the variants at y = 0, 1, ... from the top."""
    names = fits["variant"].cat.categories
    figure = Figure((2.8 + count * width, 1.3 + 0.3 * len(names)), layout="constrained")
    axes = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#eeeeee")
        ax.set_axisbelow(True)
    return figure, axes


def boxes(ax: Axes, fits: pd.DataFrame, column: str) -> None:
    """A box plot of one column for each variant."""
    for position, (_, values) in enumerate(fits.groupby("variant", observed=False)[column]):
        if values.empty:
            continue
        # Drawn from lines, because the option for horizontal boxes differs between versions.
        low, first, median, third, high = values.quantile([0, 0.25, 0.5, 0.75, 1])
        ax.plot([low, high], [position] * 2, color=GREY, linewidth=0.8, zorder=1)
        ax.barh(position, third - first, 0.55, first, color="#b3d5e8", edgecolor=BLUE, zorder=2)
        ax.plot([median] * 2, [position - 0.275, position + 0.275], color=BLUE, zorder=3)
    ax.use_sticky_edges = False


def save(figure: Figure, path: Path) -> None:
    """Write a figure as PNG."""
    figure.savefig(path.with_suffix(".png"), dpi=110)
