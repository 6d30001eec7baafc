"""The parts that measure today's index beside the release's, through the two builds of the driver."""

from statistics import fmean, median

import systems
import workload
from results import Json
from systems import CORES, Segment
from versions import RELEASE, TODAY, VERSIONS, Version, in_turns
from workload import COUNT_CELLS, EVERYDAY_CELLS, TARGET_CELLS, Cell

# A top-k cell is over in milliseconds, so many rounds cost little.
TOP_ROUNDS = 9
ROUNDS = 3
SNIPPET_CELL = Cell(8, 10)
POSITION_CELLS = [Cell(8, 10), Cell(20, 10)]


def building(corpus: str) -> Json:
    """Always builds, since the time is what it measures. The other parts use what it leaves."""
    figures: Json = {version.name: {} for version in VERSIONS}
    for turn, (name, threads) in enumerate({"one": 1, "all": CORES}.items()):
        for version in in_turns(turn):
            figures[version.name][name] = Segment(corpus, version=version).build(threads, again=True)
    return figures


def top(corpus: str) -> Json:
    """The size and top-k times of the default layout and of `small`."""
    figures: Json = {}
    for layout, cells in {"compact": TARGET_CELLS, "small": EVERYDAY_CELLS}.items():
        segments = {version.name: Segment(corpus, layout, version=version) for version in VERSIONS}
        queries = systems.query_segments(segments, cells, TOP_ROUNDS)
        systems.check_queries(f"{corpus} {layout}", queries)
        # The digests of a timed query cover its counts only. These cover the ids too.
        hits = {name: s.ask("time", "top", "inf", cells=cells) for name, s in segments.items()}
        systems.check_queries(
            f"{corpus} {layout} ids", {n: systems.by_cell(cells, h) for n, h in hits.items()}
        )
        figures[layout] = {
            name: {
                "bytes": segment.build()["bytes"],
                "mean_us": {cell: result["mean_us"] for cell, result in queries[name].items()},
            }
            for name, segment in segments.items()
        }
    return figures


def text(corpus: str, seconds: float) -> Json:
    """Everything that reads the text."""
    snippets = time_patterns(corpus, VERSIONS, "snippets", [SNIPPET_CELL], seconds)
    positions = time_patterns(corpus, [TODAY], "positions", POSITION_CELLS, seconds)
    return {
        "get": reading_speeds(workload.prepare_joined(corpus), "compact", "get", ROUNDS),
        # This takes the release several seconds, which evens out disturbances by itself.
        "decode": reading_speeds(corpus, "small", "decode", 1),
        "snippets": on_common_patterns(snippets[SNIPPET_CELL.name]),
        "positions": {cell: per_occurrence(timings[TODAY.name]) for cell, timings in positions.items()},
    }


def count(corpus: str, seconds: float) -> Json:
    timings = {
        operation: time_patterns(corpus, VERSIONS, operation, COUNT_CELLS, seconds)
        for operation in ("count", "count-deleted")
    }
    top_10 = time_patterns(corpus, [TODAY], "top", COUNT_CELLS, seconds)
    figures: Json = {
        operation: {cell: on_common_patterns(both) for cell, both in cells.items()}
        for operation, cells in timings.items()
    }
    figures["beside top"] = {
        cell: on_common_patterns({"count": timings["count"][cell][TODAY.name], "top": timed[TODAY.name]})
        for cell, timed in top_10.items()
    }
    return figures


def reading_speeds(corpus: str, layout: str, subcommand: str, rounds: int) -> dict[str, float]:
    """Each version's MB a second."""
    segments = {version: Segment(corpus, layout, version=version) for version in VERSIONS}
    for segment in segments.values():
        segment.build()
    runs: dict[str, list[Json]] = {version.name: [] for version in VERSIONS}
    for turn in range(rounds):
        for version in in_turns(turn):
            runs[version.name] += segments[version].ask(subcommand)
    digests = {name: [run["digest"] for run in each] for name, each in runs.items()}
    systems.check_equal(f"{corpus} {subcommand}", digests)
    return {name: median(run["mb_s"] for run in each) for name, each in runs.items()}


def time_patterns(
    corpus: str, versions: list[Version], operation: str, cells: list[Cell], seconds: float
) -> dict[str, dict[str, Json]]:
    """By cell and version: each pattern's digest, and the median of its times over the rounds."""
    runs: dict[str, list[list[Json]]] = {version.name: [] for version in versions}
    for turn in range(ROUNDS):
        for version in (version for version in in_turns(turn) if version in versions):
            segment = Segment(corpus, version=version)
            runs[version.name].append(segment.ask("time", operation, str(seconds), cells=cells))

    timings: dict[str, dict[str, Json]] = {cell.name: {} for cell in cells}
    for name, rounds in runs.items():
        for cell, *results in zip(cells, *rounds, strict=True):
            times = [*map(median, zip(*(result["times_us"] for result in results), strict=False))]
            timings[cell.name][name] = {"times_us": times, "digests": results[0]["digests"]}
    if RELEASE in versions:
        for name, both in timings.items():
            systems.check_equal(f"{corpus} {operation} {name}", {n: t["digests"] for n, t in both.items()})
    return timings


def on_common_patterns(timings: dict[str, Json]) -> Json:
    """Each side's mean and median over the patterns that all sides got through."""
    patterns = min(len(timing["times_us"]) for timing in timings.values())
    figures: Json = {"patterns": patterns}
    for name, timing in timings.items():
        times = timing["times_us"][:patterns]
        figures[name] = {"mean_us": fmean(times), "median_us": median(times)}
    return figures


def per_occurrence(timing: Json) -> Json:
    """Nanoseconds for each position: over all of them, and for the median pattern."""
    times = timing["times_us"]
    occurrences = timing["digests"][: len(times)]
    return {
        "mean_ns": 1000 * sum(times) / sum(occurrences),
        "median_ns": median(1000 * time / found for time, found in zip(times, occurrences, strict=True)),
    }
