"""The parts that measure today's index on its own, and its peers."""

from collections.abc import Callable
from statistics import median

import systems
import workload
from results import Json
from systems import EXACT_PEERS, LAYOUTS, PEERS, Segment
from versions import TODAY
from workload import CELLS, EVERYDAY_CELLS, TARGET_CELLS

SCALE_MEGABYTES = [30, 300]
LAYOUT_ROUNDS = 3


def layouts(corpus: str) -> Json:
    segments = {layout: Segment(corpus, layout) for layout in LAYOUTS}
    builds = {layout: segment.build_on_all_cores() for layout, segment in segments.items()}
    queries = systems.query_segments(segments | {"batch": Segment(corpus)}, CELLS, LAYOUT_ROUNDS)
    systems.check_queries(corpus, queries)
    runs = [Segment(corpus).ask("extract")[0] for _ in range(LAYOUT_ROUNDS)]
    extraction = {key: median(run[key] for run in runs) for key in runs[0]}
    return {"builds": builds, "queries": queries, "extraction": extraction}


def peers(corpus: str, seconds: float) -> Json:
    """Their answers are kept, and checked against those of `layouts` whenever both parts are there."""
    builds = {peer: systems.build_peer(corpus, peer) for peer in PEERS}
    queries = {peer: systems.query_peer(corpus, peer, CELLS, seconds) for peer in EXACT_PEERS}
    queries["fts5"] = systems.query_peer(corpus, "fts5", EVERYDAY_CELLS, seconds)
    queries["scan"] = systems.scan(corpus, EVERYDAY_CELLS)
    return {"builds": builds, "queries": queries}


def scale() -> Json:
    samples: Json = {}
    for megabytes in SCALE_MEGABYTES:
        name = f"code-{megabytes}"
        size = workload.prepare_sample("code-large", name, megabytes * 10**6)
        samples[name] = size | {"build": Segment(name).build_on_all_cores()}
    queries = systems.query_segments({name: Segment(name) for name in samples}, TARGET_CELLS)
    for name, cells in queries.items():
        samples[name]["queries"] = {cell: {"mean_us": result["mean_us"]} for cell, result in cells.items()}
    return {"samples": samples}


def features(corpus: str = "code") -> Json:
    workload.prepare(corpus)
    segments = {ranking: Segment(corpus, ranking=ranking) for ranking in ("count", "bm25", "weight")}
    rankings = systems.query_segments(segments, TARGET_CELLS)
    return {
        "rankings": {
            name: [result["mean_us"] for result in cells.values()] for name, cells in rankings.items()
        },
        "queries": [Segment(corpus).ask("features", cells=[cell]) for cell in EVERYDAY_CELLS],
        "long_document": systems.run(TODAY.driver, "long-document", workload.corpus_path(corpus))[0],
    }


def repeats() -> Json:
    """Seconds to build inputs whose suffix trees are very deep, at two sizes."""
    workload.prepare("english")
    page = next(workload.texts("english"))
    inputs: dict[str, Callable[[int], list[bytes]]] = {
        "one byte repeated": lambda size: [b"a" * size],
        "identical documents": lambda size: [page] * (size // len(page)),
    }

    def seconds(texts: list[bytes], layout: str) -> float:
        workload.write_corpus("repeats", ((b"%d" % number, text) for number, text in enumerate(texts)))
        return float(Segment("repeats", layout).build(again=True)["seconds"])

    return {
        "seconds": {
            f"{name}, `{layout}`": [seconds(texts(size), layout) for size in (2 * 10**6, 20 * 10**6)]
            for name, texts in inputs.items()
            for layout in ("compact", "paper")
        }
    }
