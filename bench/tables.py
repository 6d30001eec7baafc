"""Writes the tables of docs/performance.md, each between the comments that name it."""

import platform
import re
from collections.abc import Iterable
from pathlib import Path

from systems import EXACT_PEERS, LAYOUTS, PEERS, Json
from workload import CORPORA, EVERYDAY_CELLS, TARGET_CELLS, Cell

Row = list[str]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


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
        seconds = [r["one_thread"]["seconds"], *(builds[layout]["seconds"] for layout in LAYOUTS)]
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
        "compact, one thread",
        *LAYOUTS,
        *PEERS,
        "memory: compact / paper",
        "extraction: one / many",
    ]
    return table(header, (row(name, r) for name, r in corpora(results)))


def scale(results: Json) -> str:
    def row(r: Json) -> Row:
        build = r["build"]
        fixed = [
            number(r["text_bytes"] / 1e6),
            f"{build['bytes'] / r['text_bytes']:.2f}",
            number(build["seconds"]),
        ]
        return [*fixed, *(number(r["queries"][cell.name]["mean_us"]) for cell in TARGET_CELLS)]

    header = ["MB", "size", "build, s", *(f"m = {cell.m}, k = {cell.k}" for cell in TARGET_CELLS)]
    return table(header, map(row, results["scale"].values()))


def features(results: Json) -> str:
    found = results["features"]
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


def write(results: Json, page: Path) -> None:
    systems = [*LAYOUTS, "batch", *EXACT_PEERS]
    blocks = {
        "machine": machine(),
        "sizes": sizes(results),
        "top-10": times(results, EVERYDAY_CELLS, [*systems, "fts5", "scan"]),
        "top-100": times(results, [cell for cell in TARGET_CELLS if cell.k == 100], systems),
        "lengths": lengths(results),
        "building": building(results),
        "scale": scale(results),
        "repeats": table(
            ["input", "2 MB", "20 MB"], ([name, *map(number, s)] for name, s in results["repeats"].items())
        ),
        "features": features(results),
    }
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        text = f"{text[: text.index(start)]}{start}\n\n{block}\n\n{text[text.index(end) :]}"
    page.write_text(text, encoding="utf-8")
