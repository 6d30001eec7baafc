"""Builds and queries each system in a process of its own."""

import json
import os
import resource
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from results import Json, build_once
from versions import TODAY, Version
from workload import BENCH, WORK, Cell, corpus_path

Command = list[str | Path]

CORES = len(os.sched_getaffinity(0))
LAYOUTS = ["compact", "small", "paper"]
EXACT_PEERS = ["fm-index", "greedy"]
PEERS: dict[str, Command] = {
    "fm-index": [sys.executable, BENCH / "python_peers.py", "fm-index"],
    "greedy": [WORK / "greedy"],
    "fts5": [sys.executable, BENCH / "python_peers.py", "fts5"],
}

# A cell takes topkd some milliseconds, which one disturbance can double.
ROUNDS = 5
SCANNED_PATTERNS = 20


def run(*command: str | Path) -> list[Json]:
    output = subprocess.check_output(command, env={**os.environ, "RAYON_NUM_THREADS": "1"})
    return [json.loads(line) for line in output.splitlines()]


@dataclass(frozen=True)
class Segment:
    """One segment, which a version's driver builds and reads."""

    corpus: str
    layout: str = "compact"
    ranking: str = "count"
    version: Version = TODAY

    @property
    def path(self) -> Path:
        return self.version.folder / f"{self.corpus}.{self.layout}-{self.ranking}"

    def build(self, threads: int = CORES, *, again: bool = False) -> Json:
        source = corpus_path(self.corpus)

        def build() -> Json:
            arguments: Command = ["--ranking", self.ranking, source, self.layout, str(threads), self.path]
            [result] = run(self.version.driver, "build", *arguments)
            return result | {"bytes": self.path.stat().st_size, "threads": threads}

        return build_once(self.path, self.version.driver, source, build, again=again)

    def build_on_all_cores(self) -> Json:
        """Like `build`, but an index that was built with another number of threads is not reused."""
        record = self.build()
        return record if record["threads"] == CORES else self.build(again=True)

    def ask(self, *arguments: str, cells: list[Cell] | None = None) -> list[Json]:
        """Runs a subcommand of the driver on the segment, which is built first if need be."""
        self.build()
        files = [cell.path(self.corpus) for cell in cells or []]
        return run(self.version.driver, *arguments, self.path, *files)


def by_cell(cells: list[Cell], results: list[Json]) -> dict[str, Json]:
    return {cell.name: result for cell, result in zip(cells, results, strict=True)}


def query_segments(
    segments: dict[str, Segment], cells: list[Cell], rounds: int = ROUNDS
) -> dict[str, dict[str, Json]]:
    """Times each segment's top-k, taking turns, and keeps each cell's median.

    The one named `batch` is asked for many patterns in a call.
    """
    for segment in segments.values():
        segment.build()
    runs: dict[str, list[list[Json]]] = {name: [] for name in segments}
    for turn in range(rounds):
        for name in reversed(segments) if turn % 2 else segments:
            options = ["--batch"] if name == "batch" else []
            runs[name].append(segments[name].ask("query", *options, cells=cells))

    def middle(results: tuple[Json, ...]) -> Json:
        return results[0] | {"mean_us": median(result["mean_us"] for result in results)}

    return {name: by_cell(cells, [*map(middle, zip(*each, strict=True))]) for name, each in runs.items()}


def check_equal(what: str, answers: dict[str, list[object]]) -> None:
    """Fails at the first answer that differs from the first system's, as far as both have answers.

    An answer of `None` comes from a system that gives no counts.
    """
    (reference, expected), *others = answers.items()
    for system, given in others:
        if not (expected and given):
            raise RuntimeError(f"{what}: {system} and {reference} have no answers to compare")
        for number, (ours, theirs) in enumerate(zip(expected, given, strict=False)):
            if theirs not in (ours, None):
                raise RuntimeError(f"{what}, answer {number}: {system} and {reference} disagree")


def check_queries(corpus: str, queries: dict[str, dict[str, Json]]) -> None:
    """The first system must have every cell."""
    for cell in next(iter(queries.values())):
        digests = {system: cells[cell]["digests"] for system, cells in queries.items() if cell in cells}
        check_equal(f"{corpus} {cell}", digests)


def peer_path(corpus: str, peer: str) -> Path:
    return WORK / f"{corpus}.{peer}"


def build_peer(corpus: str, peer: str) -> Json:
    """Builds on one thread, unless an earlier run did: the peers take most of an hour."""
    index = peer_path(corpus, peer)
    record = peer_path(corpus, peer + ".json")
    if not record.exists():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        reported = run(*PEERS[peer], "build", corpus_path(corpus), index)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        result = reported[0] if reported else {"cpu_seconds": spent}
        record.write_text(json.dumps(result | {"bytes": index.stat().st_size}))
    return dict(json.loads(record.read_text()))


def query_peer(corpus: str, peer: str, cells: list[Cell], seconds: float) -> dict[str, Json]:
    files = [peer_path(corpus, peer), *(cell.path(corpus) for cell in cells)]
    return by_cell(cells, run(*PEERS[peer], "query", str(seconds), *files))


def scan(corpus: str, cells: list[Cell]) -> dict[str, Json]:
    files = [corpus_path(corpus), *(cell.path(corpus) for cell in cells)]
    return by_cell(cells, run(TODAY.driver, "scan", str(SCANNED_PATTERNS), *files))
