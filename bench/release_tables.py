"""The tables that compare today's topkd with the release: one for each part, with a column a corpus."""

from collections.abc import Callable
from statistics import geometric_mean

from command_parts import SHARDS
from markdown import Row, number, ratio, table
from release_parts import POSITION_CELLS
from results import Json
from workload import COUNT_CELLS, EVERYDAY_CELLS, TARGET_CELLS

# A part's figures, by corpus.
Corpora = dict[str, Json]
Format = Callable[[float], str]


def hundredths(value: float) -> str:
    return f"{value:.2f}"


def column(corpora: Corpora, *path: str) -> list[float]:
    """Each corpus's figure at a path of keys."""

    def find(figures: Json) -> float:
        for key in path[:-1]:
            figures = figures[key]
        return float(figures[path[-1]])

    return [find(figures) for figures in corpora.values()]


def divide(above: list[float], below: list[float], unit: float = 1) -> list[float]:
    return [a / b / unit for a, b in zip(above, below, strict=True)]


def row(label: str, values: list[float], show: Format = number) -> Row:
    return [label, *map(show, [*values, geometric_mean(values)])]


def compared(label: str, old: list[float], new: list[float], show: Format, gain: list[float]) -> Row:
    """`release → today` for each corpus, and the geometric mean of the gains."""
    pairs = (f"{show(before)} → {show(after)}" for before, after in zip(old, new, strict=True))
    return [label, *pairs, f"**{ratio(geometric_mean(gain))}**"]


def cost(label: str, figure: Callable[[str], list[float]], show: Format = number) -> Row:
    """A figure, given the version's name, of which less is better."""
    old = figure("release")
    new = figure("today")
    return compared(label, old, new, show, divide(old, new))


def speed(label: str, figure: Callable[[str], list[float]], show: Format = number) -> Row:
    """A figure of which more is better."""
    old = figure("release")
    new = figure("today")
    return compared(label, old, new, show, divide(new, old))


def at(corpora: Corpora, *path: str) -> Callable[[str], list[float]]:
    """The figure at a path in which `{}` stands for the version's name."""
    return lambda version: column(corpora, *(key.format(version) for key in path))


def per_byte(corpora: Corpora, *path: str) -> Callable[[str], list[float]]:
    return lambda version: divide(at(corpora, *path)(version), column(corpora, "text_bytes"))


def mb_per_second(corpora: Corpora, *path: str) -> Callable[[str], list[float]]:
    return lambda version: divide(column(corpora, "text_bytes"), at(corpora, *path)(version), 1e6)


def by_corpus(corpora: Corpora, rows: list[Row]) -> str:
    return table(["", *corpora, "mean"], rows)


def top(corpora: Corpora) -> str:
    rows = []
    slowdowns = {}
    for layout, cells in {"compact": TARGET_CELLS, "small": EVERYDAY_CELLS}.items():
        rows.append(cost(f"`{layout}`: size", per_byte(corpora, layout, "{}", "bytes"), hundredths))
        for cell in cells:
            time = at(corpora, layout, "{}", "mean_us", cell.name)
            label = f"top-{cell.k}, m = {cell.m}"
            rows.append(cost(f"`{layout}`: {label}, µs", time))
            if layout == "compact":
                for corpus, slowdown in zip(corpora, divide(time("today"), time("release")), strict=True):
                    slowdowns[f"`{corpus}`, {label}"] = slowdown
    worst = max(slowdowns, key=slowdowns.__getitem__)
    return (
        f"{by_corpus(corpora, rows)}\n\n"
        f"Over all its cells, `compact` takes {ratio(geometric_mean(slowdowns.values()))} the release's time."
        f"\nIts worst cell takes {ratio(slowdowns[worst])}: {worst}."
    )


def text(corpora: Corpora) -> str:
    rows = [
        speed("`get` of a large document, MB/s", at(corpora, "get", "{}")),
        speed("all text of a `small` segment, MB/s", at(corpora, "decode", "{}")),
        cost("top-10 with snippets, mean µs", at(corpora, "snippets", "{}", "mean_us")),
        cost("top-10 with snippets, median µs", at(corpora, "snippets", "{}", "median_us")),
        patterns(corpora, "patterns compared", "snippets"),
    ]
    for cell in POSITION_CELLS:
        for key, label in {"mean_ns": "ns each", "median_ns": "ns each for the median pattern"}.items():
            rows.append(
                row(f"positions, m = {cell.m}, {label}", column(corpora, "positions", cell.name, key))
            )
    return by_corpus(corpora, rows)


def patterns(corpora: Corpora, label: str, *path: str) -> Row:
    return [label, *(f"{found:,.0f}" for found in column(corpora, *path, "patterns")), ""]


def count(corpora: Corpora) -> str:
    rows = []
    for cell in COUNT_CELLS:
        name = f"m = {cell.m}"
        own = column(corpora, "beside top", cell.name, "count", "mean_us")
        top_10 = column(corpora, "beside top", cell.name, "top", "mean_us")
        rows += [
            cost(f"{name}, µs", at(corpora, "count", cell.name, "{}", "mean_us")),
            patterns(corpora, f"{name}, patterns compared", "count", cell.name),
            row(f"{name}, today, all patterns, µs", own, hundredths),
            row(f"{name}, today, over a top-10", divide(own, top_10), ratio),
            cost(f"{name}, a tenth deleted, µs", at(corpora, "count-deleted", cell.name, "{}", "mean_us")),
        ]
    return by_corpus(corpora, rows)


def building(corpora: Corpora) -> str:
    one = mb_per_second(corpora, "{}", "one", "seconds")
    every = mb_per_second(corpora, "{}", "all", "seconds")
    threads = f"{max(column(corpora, 'today', 'all', 'threads')):.0f} threads"
    rows = [
        speed("one thread, MB/s", one),
        speed(f"{threads}, MB/s", every),
        row(f"{threads} over one, release", divide(every("release"), one("release")), ratio),
        row(f"{threads} over one, today", divide(every("today"), one("today")), ratio),
        cost("peak memory, one thread", per_byte(corpora, "{}", "one", "peak_bytes")),
        cost(f"peak memory, {threads}", per_byte(corpora, "{}", "all", "peak_bytes")),
    ]
    return by_corpus(corpora, rows)


def segments(corpora: Corpora) -> str:
    rows = [
        cost(f"segments with `--shards {shards}`", at(corpora, f"{{}} {shards}", "segments"), "{:.0f}".format)
        for shards in (1, SHARDS)
    ]
    for cell in EVERYDAY_CELLS:
        one = at(corpora, "{} 1", "mean_us", cell.name)
        many = at(corpora, f"{{}} {SHARDS}", "mean_us", cell.name)
        rows += [
            cost(f"m = {cell.m}, one shard, µs", one),
            cost(f"m = {cell.m}, {SHARDS} shards, µs", many),
        ]
        for version in ("release", "today"):
            label = f"m = {cell.m}, {SHARDS} over one, {version}"
            rows.append(row(label, divide(many(version), one(version)), ratio))
    return by_corpus(corpora, rows)


def export(corpora: Corpora) -> str:
    rows = []
    for command in ("export", "compact"):
        rows += [
            speed(f"`topkd {command}`, MB/s", mb_per_second(corpora, "{}", command, "seconds")),
            cost(f"`topkd {command}`, peak memory", per_byte(corpora, "{}", command, "peak_bytes")),
        ]
    return by_corpus(corpora, rows)


def cold(corpora: Corpora) -> str:
    rows = [
        cost(f"{label}, {unit}", at(corpora, kind, "{}", key))
        for kind, label in {"plain": "top-10", "snippets": "with snippets"}.items()
        for key, unit in {"cold_ms": "cold, ms", "pages": "pages read", "warm_ms": "again, ms"}.items()
    ]
    return by_corpus(corpora, rows)


def logs(figures: Json) -> str:
    sides = [figures["release"], figures["today"]]
    builds = [side["build"] for side in sides]
    stats = [build["stats"] for build in builds]

    def sizes(label: str, size: Callable[[Json], int]) -> Row:
        return [label, *(f"{size(s) / s['text_bytes']:.3f} ({size(s) / s['documents']:.1f})" for s in stats)]

    def component(name: str) -> Row:
        return sizes(f"size: {name}", lambda s: int(s["components"].get(name, 0)))

    def wall_time(build: Json) -> str:
        """An earlier run may have had a busier machine, which hardly changes CPU time or memory."""
        return number(build["seconds"]) if build["run"] == figures["run"] else "not in this run"

    names = sorted({name for each in stats for name in each["components"]} - {"header", "manifests"})
    rows = [
        sizes("size: all", lambda s: int(s["index_bytes"])),
        *map(component, names),
        ["segments", *(str(each["segments"]) for each in stats)],
        ["`topkd index`, s", *map(wall_time, builds)],
        ["`topkd index`, CPU s", *(number(build["cpu_seconds"]) for build in builds)],
        ["peak resident size, GiB", *(hundredths(build["peak_bytes"] / 2**30) for build in builds)],
    ]
    for cell in EVERYDAY_CELLS:
        rows.append([f"top-10, m = {cell.m}, µs", *(number(side["mean_us"][cell.name]) for side in sides)])
    title = f"{stats[1]['documents']:,} lines, {number(stats[1]['text_bytes'] / 1e6)} MB"
    return table([title, "release", "today"], rows)


TABLES: dict[str, Callable[[Json], str]] = {
    "top": top,
    "text": text,
    "count": count,
    "building": building,
    "segments": segments,
    "export": export,
    "cold": cold,
    "logs": logs,
}
