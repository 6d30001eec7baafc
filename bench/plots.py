"""Draws the plots of docs/performance.md."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from results import Json
from systems import EXACT_PEERS, LAYOUTS
from tables import corpora, size, time
from workload import CORPORA, KS, Cell

SYSTEMS = [*LAYOUTS, *EXACT_PEERS, "fts5", "scan"]
STYLES = {system: (f"C{index}", "os^DvPX"[index]) for index, system in enumerate(SYSTEMS)}


def panels(results: Json, title: str) -> Figure:
    figure = Figure(figsize=(10, 6), layout="constrained")
    figure.suptitle(title)
    for axes, (name, _) in zip(
        figure.subplots(2, 3, sharex=True, sharey=True).flat, corpora(results), strict=True
    ):
        axes.set(title=name, yscale="log")
        axes.grid(alpha=0.3)
    figure.supylabel("µs a query")
    return figure


def time_against_k(results: Json) -> Figure:
    figure = panels(results, "Time against k, for m = 3 (solid) and m = 8 (dotted)")
    figure.supxlabel("k")
    for axes, (_, result) in zip(figure.axes, corpora(results), strict=True):
        for system in [*LAYOUTS, *EXACT_PEERS]:
            colour, marker = STYLES[system]
            for m, line, label in ((3, "-", system), (8, ":", None)):
                means = [time(result, system, Cell(m, k)) for k in KS]
                axes.plot(KS, means, line, color=colour, marker=marker, markersize=4, label=label)
    return figure


def size_against_time(results: Json) -> Figure:
    figure = panels(results, "Size against time for a top-10, m = 8")
    figure.supxlabel("bytes per byte of text")
    for axes, (_, result) in zip(figure.axes, corpora(results), strict=True):
        for system, (colour, marker) in STYLES.items():
            axes.plot(
                size(result, system), time(result, system, Cell(8, 10)), marker, color=colour, label=system
            )
    return figure


def size_by_component(results: Json) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.supxlabel("bytes per byte of text")
    shown = ["text", "text blocks", "document samples", "top lists", "grid", "listing"]
    for axes, layout in zip(figure.subplots(1, 3, sharex=True, sharey=True), LAYOUTS, strict=True):
        axes.set_title(layout)
        left = [0.0] * len(CORPORA)
        for component in [*shown, "the rest"]:
            widths = [
                sum(
                    n
                    for name, n in r["builds"][layout]["components"]
                    if (name if name in shown else "the rest") == component
                )
                / r["text_bytes"]
                for _, r in corpora(results)
            ]
            axes.barh(CORPORA, widths, left=left, label=component)
            left = [start + width for start, width in zip(left, widths, strict=True)]
    figure.axes[0].invert_yaxis()
    return figure


def write(results: Json, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "topkd"})
    for draw in (time_against_k, size_against_time, size_by_component):
        figure = draw(results)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
        figure.savefig(
            folder / f"{draw.__name__.replace('_', '-')}.svg", metadata={"Date": None, "Creator": None}
        )
