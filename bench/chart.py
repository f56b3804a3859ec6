"""The chart in docs/performance.md."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from bench.harness import Results

PANELS = (
    ("One URL, 20 KB: requests a second", "repeated", "20 KB, req/s"),
    ("Site traffic: requests a second", "site", "req/s"),
    ("Site traffic: calls to the CMS in 15 s", "site", "upstream calls"),
)


def draw(results: Mapping[str, Results], path: Path) -> None:
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    for axes, (title, benchmark, column) in zip(figure.subplots(len(PANELS)), PANELS, strict=True):
        rows = {
            row.replace("unpurged", "unpurged (stale)"): median(cells[column])
            for row, cells in results[benchmark].items()
            if not row.startswith("(")
        }
        colours = ["#1f5fa8" if row.startswith("cms-proxy") else "#a9afb5" for row in rows]
        bars = axes.barh(list(rows), list(rows.values()), color=colours)
        axes.bar_label(
            bars, [f"{float(f'{value:.3g}'):,.0f}" for value in rows.values()], padding=3
        )
        axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
        axes.set_xticks([])
        axes.margins(x=0.12)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=110)
