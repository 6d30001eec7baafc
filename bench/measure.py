"""Measures topkd and its peers, and rewrites the tables and plots of docs/performance.md."""

import argparse
import json
import os
import sys
from collections.abc import Callable

import plots
import systems
import tables
import workload
from systems import EXACT_PEERS, LAYOUTS, PEERS, TOPKD, Json
from workload import CELLS, CORPORA, EVERYDAY_CELLS, TARGET_CELLS, WORK

RESULTS = WORK / "results.json"
SCALE_MEGABYTES = [30, 300]


def cross_check(corpus: str, queries: dict[str, dict[str, Json]]) -> None:
    """Stops at the first answer whose counts differ from the default layout's."""
    expected = {name: result["digests"] for name, result in queries["compact"].items()}
    for system, cells in queries.items():
        for name, result in cells.items():
            digests = result.pop("digests")
            for number, (digest, ours) in enumerate(zip(digests, expected[name], strict=False)):
                if digest not in (ours, None):
                    sys.exit(f"{corpus} {name}, pattern {number}: {system} and compact disagree")
            result["patterns"] = len(digests)


def measure_corpus(corpus: str, peer_seconds: float) -> Json:
    result: Json = workload.prepare(corpus, workload.load(corpus))
    result["one_thread"] = systems.build_layout(corpus, "compact", 1)
    result["builds"] = {
        layout: systems.build_layout(corpus, layout, os.cpu_count() or 1) for layout in LAYOUTS
    }
    result["builds"] |= {peer: systems.build_peer(corpus, peer) for peer in PEERS}

    variants = {layout: (corpus, layout, False) for layout in LAYOUTS} | {"batch": (corpus, "compact", True)}
    queries = systems.query_layouts(variants, CELLS)
    queries |= {peer: systems.query_peer(corpus, peer, CELLS, peer_seconds) for peer in EXACT_PEERS}
    queries["fts5"] = systems.query_peer(corpus, "fts5", EVERYDAY_CELLS, peer_seconds)
    queries["scan"] = systems.scan(corpus, EVERYDAY_CELLS)
    cross_check(corpus, queries)
    return result | {"queries": queries, "extraction": systems.extract(corpus)}


def measure_scale() -> Json:
    documents = workload.load("code-large")
    results: Json = {}
    for megabytes in SCALE_MEGABYTES:
        name = f"code-{megabytes}"
        results[name] = workload.prepare(name, workload.sample(documents, megabytes * 10**6))
        results[name]["build"] = systems.build_layout(name, "compact", os.cpu_count() or 1)
    queries = systems.query_layouts({name: (name, "compact", False) for name in results}, TARGET_CELLS)
    for name, cells in queries.items():
        results[name]["queries"] = {cell: {"mean_us": result["mean_us"]} for cell, result in cells.items()}
    return results


def measure_features(corpus: str = "code") -> Json:
    """Uses the corpus and the default index that `measure_corpus` left."""
    indexes = {"count": "compact", "bm25": "bm25", "weight": "weight"}
    for ranking in ("bm25", "weight"):
        systems.build_ranking(corpus, ranking)
    rankings = systems.query_layouts(
        {name: (corpus, index, False) for name, index in indexes.items()}, TARGET_CELLS
    )
    index = systems.index_path(corpus, "compact")
    return {
        "rankings": {
            name: [result["mean_us"] for result in cells.values()] for name, cells in rankings.items()
        },
        "queries": [systems.run(TOPKD, "features", index, cell.path(corpus)) for cell in EVERYDAY_CELLS],
        "long_document": systems.run(TOPKD, "long-document", workload.corpus_path(corpus))[0],
    }


def measure_repeats() -> Json:
    """Seconds to build inputs whose suffix trees are very deep, at two sizes."""
    [(_, page), *_] = workload.load("english")
    inputs: dict[str, Callable[[int], list[bytes]]] = {
        "one byte repeated": lambda size: [b"a" * size],
        "identical documents": lambda size: [page] * (size // len(page)),
    }

    def seconds(texts: list[bytes], layout: str) -> float:
        records = (record for number, text in enumerate(texts) for record in (b"%d" % number, text))
        workload.write_records(workload.corpus_path("repeats"), records)
        return float(systems.build_layout("repeats", layout, os.cpu_count() or 1)["seconds"])

    return {
        f"{name}, `{layout}`": [seconds(texts(size), layout) for size in (2 * 10**6, 20 * 10**6)]
        for name, texts in inputs.items()
        for layout in ("compact", "paper")
    }


def main() -> None:
    others: dict[str, Callable[[], Json]] = {
        "features": measure_features,
        "scale": measure_scale,
        "repeats": measure_repeats,
    }
    parts = [*CORPORA, *others]
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument(
        "--only", nargs="*", choices=parts, default=parts, help="keep the rest from the last run"
    )
    parser.add_argument(
        "--peer-seconds", type=float, default=1, help="when a peer stops taking a cell's patterns"
    )
    arguments = parser.parse_args()

    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for part in arguments.only:
        print("measuring", part, file=sys.stderr)
        results[part] = others[part]() if part in others else measure_corpus(part, arguments.peer_seconds)
        RESULTS.write_text(json.dumps(results))
    if missing := [part for part in parts if part not in results]:
        print(f"the figures are in {RESULTS}; the docs also need {', '.join(missing)}", file=sys.stderr)
        return
    docs = workload.BENCH.parent / "docs"
    tables.write(results, docs / "performance.md")
    plots.write(results, docs / "plots")


if __name__ == "__main__":
    main()
