"""The tables of today's index and its peers, and the notes on the machine and the runs."""

import platform
import re
from collections.abc import Iterator
from pathlib import Path

from markdown import Row, number, table
from results import Json
from systems import EXACT_PEERS, LAYOUTS, PEERS
from workload import CORPORA, EVERYDAY_CELLS, TARGET_CELLS, Cell


def time(result: Json, system: str, cell: Cell) -> float:
    return float(result["queries"][system][cell.name]["mean_us"])


def size(result: Json, system: str) -> float:
    return 1.0 if system == "scan" else float(result["builds"][system]["bytes"] / result["text_bytes"])


def lead(result: Json, cell: Cell) -> float:
    """How many times faster the default layout is than the faster exact peer."""
    return min(time(result, peer, cell) for peer in EXACT_PEERS) / time(result, "compact", cell)


def speed(result: Json, seconds: float) -> float:
    return float(result["text_bytes"] / seconds / 1e6)


def sizes(results: Json) -> str:
    systems = [*LAYOUTS, *PEERS]
    rows = (
        [name, number(r["text_bytes"] / 1e6), f"{r['documents']:,}", *(f"{size(r, s):.2f}" for s in systems)]
        for name, r in corpora(results)
    )
    return table(["corpus", "MB", "documents", *systems], rows)


def times(results: Json, cells: list[Cell], systems: list[str]) -> str:
    rows = (
        [
            name,
            str(cell.m),
            str(cell.k),
            *(number(time(r, s, cell)) for s in systems),
            f"{number(lead(r, cell))}×",
        ]
        for name, r in corpora(results)
        for cell in cells
    )
    return table(["corpus", "m", "k", *systems, "lead"], rows)


def lengths(results: Json) -> str:
    cells = [Cell(m, k) for m in (1, 20, 100) for k in (10, 100)]
    rows = (
        [name, *(f"{number(time(r, 'compact', cell))} ({number(lead(r, cell))}×)" for cell in cells)]
        for name, r in corpora(results)
    )
    return table(["corpus", *(f"m = {cell.m}, k = {cell.k}" for cell in cells)], rows)


def building(results: Json) -> str:
    def row(name: str, r: Json) -> Row:
        builds = r["builds"]
        seconds = [builds[layout]["seconds"] for layout in LAYOUTS]
        seconds += [builds[peer]["cpu_seconds"] for peer in PEERS]
        memory = [builds[layout]["peak_bytes"] / r["text_bytes"] for layout in ("compact", "paper")]
        extraction = [r["extraction"]["single_mb_s"], r["extraction"]["many_mb_s"]]
        return [
            name,
            *(f"{speed(r, s):.1f}" for s in seconds),
            *(" / ".join(map(number, p)) for p in (memory, extraction)),
        ]

    header = [
        "corpus",
        *LAYOUTS,
        *PEERS,
        "memory: compact / paper",
        "extraction: one / many",
    ]
    return table(header, (row(name, r) for name, r in corpora(results)))


def scale(found: Json) -> str:
    def row(r: Json) -> Row:
        build = r["build"]
        fixed = [
            number(r["text_bytes"] / 1e6),
            f"{build['bytes'] / r['text_bytes']:.2f}",
            number(build["seconds"]),
        ]
        return [*fixed, *(number(r["queries"][cell.name]["mean_us"]) for cell in TARGET_CELLS)]

    header = ["MB", "size", "build, s", *(f"m = {cell.m}, k = {cell.k}" for cell in TARGET_CELLS)]
    return table(header, map(row, found["samples"].values()))


def features(found: Json) -> str:
    kinds = (
        [f"`{three['kind']}`", *(f"{number(t['p50_us'])} / {number(t['p99_us'])}" for t in (three, eight))]
        for three, eight in zip(*found["queries"], strict=True)
    )
    rankings = ([f"`{name}`", *(number(us) for us in means)] for name, means in found["rankings"].items())
    long = found["long_document"]
    return "\n\n".join(
        [
            table(["top-10 with", "m = 3: p50 / p99", "m = 8: p50 / p99"], kinds),
            table(["ranking", *(f"m = {cell.m}, k = {cell.k}" for cell in TARGET_CELLS)], rankings),
            (
                f"The snippet of the only match in a 20 MB document takes {number(long['snippet_ms'])} ms;"
                f" extracting the document takes {number(long['whole_ms'])} ms."
            ),
        ]
    )


def machine() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    return (
        f"Measured on {len(models)} cores of an {models[0]}, under Linux {platform.release().split('-')[0]}."
    )


def corpora(results: Json) -> list[tuple[str, Json]]:
    return [(name, results[name]) for name in CORPORA]


def with_peers(parts: Json) -> Json:
    """By corpus: the figures of the layouts, with the peers' among them."""

    def join(ours: Json, theirs: Json) -> Json:
        return ours | {key: ours[key] | theirs[key] for key in ("builds", "queries")}

    return {name: join(parts["layouts"][name], parts["peers"][name]) for name in CORPORA}


def runs(parts: Json) -> str:
    """Which run measured which part. A build time that a part took over is listed under its own run."""

    def named_runs(figures: Json) -> Iterator[str]:
        if "run" in figures:
            yield figures["run"]
        for value in figures.values():
            if isinstance(value, dict):
                yield from named_runs(value)

    by_run: dict[str, list[str]] = {}
    scattered = []
    for part, figures in parts.items():
        own = {figures["run"]} if "run" in figures else {each["run"] for each in figures.values()}
        if len(own) > 1:
            scattered.append(f"`{part}`")
            continue
        by_run.setdefault(min(own), []).append(f"`{part}`")
        for run in set(named_runs(figures)) - own:
            by_run.setdefault(run, []).append(f"build times in `{part}`")
    if len(by_run) == 1 and not scattered:
        return "All figures but the peers' build times are from one run."
    rows = [[str(order), ", ".join(by_run[run])] for order, run in enumerate(sorted(by_run), 1)]
    if scattered:
        rows.append(["not the same for all corpora", ", ".join(scattered)])
    return "The figures are from several runs:\n\n" + table(["run", "parts"], rows)


def blocks(parts: Json) -> dict[str, str]:
    results = with_peers(parts)
    systems = [*LAYOUTS, "batch", *EXACT_PEERS]
    repeats = ([name, *map(number, seconds)] for name, seconds in parts["repeats"]["seconds"].items())
    return {
        "machine": machine(),
        "runs": runs(parts),
        "sizes": sizes(results),
        "top-10": times(results, EVERYDAY_CELLS, [*systems, "fts5", "scan"]),
        "top-100": times(results, [cell for cell in TARGET_CELLS if cell.k == 100], systems),
        "lengths": lengths(results),
        "building": building(results),
        "scale": scale(parts["scale"]),
        "repeats": table(["input", "2 MB", "20 MB"], repeats),
        "features": features(parts["features"]),
    }
