"""Builds and queries each system in a process of its own."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

from workload import BENCH, WORK, Cell, corpus_path

Json = dict[str, Any]
Command = list[str | Path]

TOPKD = WORK.parent / "release/topkd-bench"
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


def index_path(corpus: str, system: str) -> Path:
    return WORK / f"{corpus}.{system}"


def build_layout(corpus: str, layout: str, threads: int) -> Json:
    index = index_path(corpus, layout)
    [result] = run(TOPKD, "build", corpus_path(corpus), layout, str(threads), index)
    return result | {"bytes": index.stat().st_size}


def build_ranking(corpus: str, ranking: str) -> None:
    arguments = [corpus_path(corpus), "compact", str(os.cpu_count() or 1), index_path(corpus, ranking)]
    run(TOPKD, "build", "--ranking", ranking, *map(str, arguments))


def build_peer(corpus: str, peer: str) -> Json:
    """Builds on one thread, unless an earlier run did: the peers take most of an hour."""
    index, record = index_path(corpus, peer), index_path(corpus, peer + ".json")
    if not record.exists():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        reported = run(*PEERS[peer], "build", corpus_path(corpus), index)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        result = reported[0] if reported else {"cpu_seconds": spent}
        record.write_text(json.dumps(result | {"bytes": index.stat().st_size}))
    return dict(json.loads(record.read_text()))


def by_cell(cells: list[Cell], results: list[Json]) -> dict[str, Json]:
    return {cell.name: result for cell, result in zip(cells, results, strict=True)}


def query_layouts(
    variants: dict[str, tuple[str, str, bool]], cells: list[Cell]
) -> dict[str, dict[str, Json]]:
    """Times each (corpus, index, in batches), taking turns, and keeps each cell's median."""
    rounds: dict[str, list[list[Json]]] = {name: [] for name in variants}
    for _ in range(ROUNDS):
        for name, (corpus, layout, in_batches) in variants.items():
            files = [index_path(corpus, layout), *(cell.path(corpus) for cell in cells)]
            rounds[name].append(run(TOPKD, "query", *["--batch"] * in_batches, *files))

    def middle(results: tuple[Json, ...]) -> Json:
        return results[0] | {"mean_us": median(result["mean_us"] for result in results)}

    return {name: by_cell(cells, [*map(middle, zip(*runs, strict=True))]) for name, runs in rounds.items()}


def query_peer(corpus: str, peer: str, cells: list[Cell], seconds: float) -> dict[str, Json]:
    files = [index_path(corpus, peer), *(cell.path(corpus) for cell in cells)]
    return by_cell(cells, run(*PEERS[peer], "query", str(seconds), *files))


def scan(corpus: str, cells: list[Cell]) -> dict[str, Json]:
    files = [corpus_path(corpus), *(cell.path(corpus) for cell in cells)]
    return by_cell(cells, run(TOPKD, "scan", str(SCANNED_PATTERNS), *files))


def extract(corpus: str) -> Json:
    results = [run(TOPKD, "extract", index_path(corpus, "compact"))[0] for _ in range(3)]
    return {key: median(result[key] for result in results) for key in results[0]}
