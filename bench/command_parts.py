"""The parts that measure whole commands: today's `topkd` beside the release's."""

import hashlib
import json
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import page_cache
import workload
from results import Json, build_once
from systems import check_equal
from versions import VERSIONS, Version, in_turns
from workload import EVERYDAY_CELLS, WORK, Cell

ROUNDS = 5
SHARDS = 10
CHECKED_PATTERNS = 200
COLD_PATTERNS = 15
COLD_CELL = Cell(8, 10)


def topkd(version: Version, *arguments: str | Path, patterns: list[bytes] | None = None) -> list[Json]:
    command: list[str | Path] = [version.command, "--json", *arguments]
    if patterns is not None:
        command += ["--patterns", "-", "--hex"]
    lines = "\n".join(pattern.hex() for pattern in patterns or []).encode()
    return [json.loads(line) for line in subprocess.check_output(command, input=lines).splitlines()]


def timed(version: Version, output: Path, *arguments: str | Path) -> Json:
    """The time and memory of a command, whose output goes to a file."""
    # A child of this process would start with this process's peak memory. One of GNU time does not.
    with tempfile.NamedTemporaryFile("r") as report, output.open("wb") as out:
        gnu_time = ["time", "--output", report.name, "--format", "%U %S %M"]
        command: list[str | Path] = [*gnu_time, version.command, "--json", *arguments]
        start = time.perf_counter()
        subprocess.run(command, stdout=out, cwd=WORK, check=True)
        seconds = time.perf_counter() - start
        user, system, peak_kib = map(float, report.read().split())
    return {"seconds": seconds, "cpu_seconds": user + system, "peak_bytes": 1024 * peak_kib}


@dataclass(frozen=True)
class Collection:
    version: Version
    corpus: str
    layout: str = "compact"
    shards: int = 1

    @property
    def path(self) -> Path:
        return self.version.folder / f"{self.corpus}.{self.layout}-{self.shards}.idx"

    def build(self) -> Json:
        source = workload.input_path(self.corpus)

        def build() -> Json:
            shutil.rmtree(self.path, ignore_errors=True)
            options = ["--layout", self.layout, "--shards", str(self.shards)]
            if self.corpus == "logs":
                options += ["--format", "lines"]
            # A line's id starts with the input's path, so that is the same short one everywhere.
            cost = timed(self.version, Path("/dev/null"), "index", self.path, source.name, *options)
            return cost | {"stats": topkd(self.version, "stats", self.path)[0]}

        return build_once(self.path, self.version.command, source, build, again=False)

    def search(self, patterns: list[bytes], *options: str) -> list[object]:
        return [essentials(a) for a in topkd(self.version, "search", self.path, *options, patterns=patterns)]


def essentials(answer: Json) -> object:
    """What two versions must agree on. A later one may give more keys."""
    keys = ("offset", "line", "text", "mark")
    return [
        (hit["id"], hit["count"], [[snippet.get(key) for key in keys] for snippet in hit.get("snippets", [])])
        for hit in answer["hits"]
    ]


def top_10(corpus: str, collections: dict[str, Collection]) -> Json:
    """Each collection's record, with the median over the rounds of `topkd bench`'s mean for each cell."""
    figures: Json = {name: {"build": c.build(), "mean_us": {}} for name, c in collections.items()}
    for cell in EVERYDAY_CELLS:
        patterns = cell.patterns(corpus)
        answers = {name: c.search(patterns[:CHECKED_PATTERNS]) for name, c in collections.items()}
        check_equal(f"{corpus} {cell.name}", answers)
        means: dict[str, list[float]] = {name: [] for name in collections}
        for turn in range(ROUNDS):
            for name in reversed(collections) if turn % 2 else collections:
                collection = collections[name]
                [report] = topkd(collection.version, "bench", collection.path, patterns=patterns)
                means[name].append(report["mean_us"])
        for name, each in means.items():
            figures[name]["mean_us"][cell.name] = median(each)
    return figures


def segments(corpus: str) -> Json:
    """The same text in one segment and in ten."""
    collections = {
        f"{version.name} {shards}": Collection(version, corpus, shards=shards)
        for version in VERSIONS
        for shards in (1, SHARDS)
    }
    return {
        name: {"mean_us": each["mean_us"], "segments": each["build"]["stats"]["segments"]}
        for name, each in top_10(corpus, collections).items()
    }


def logs() -> Json:
    workload.prepare_logs()
    return top_10("logs", {version.name: Collection(version, "logs") for version in VERSIONS})


def export(corpus: str) -> Json:
    """`export` of a `small` collection, and `compact` of it after one document was deleted."""
    collections = [Collection(version, corpus, "small") for version in VERSIONS]
    for collection in collections:
        collection.build()
    figures: Json = {version.name: {} for version in VERSIONS}
    digests: dict[str, list[object]] = {}
    first_id = next(workload.read_records(workload.corpus_path(corpus))).decode()
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        output = Path(folder, "output")
        for collection in collections:
            version = collection.version
            # Reads every byte, so that the page cache has them.
            topkd(version, "verify", collection.path)
            figures[version.name]["export"] = timed(version, output, "export", collection.path)
            digests[version.name] = [hashlib.sha256(output.read_bytes()).digest()]
        for collection in reversed(collections):
            version = collection.version
            copy = shutil.copytree(collection.path, Path(folder, version.name))
            topkd(version, "delete", copy, first_id)
            figures[version.name]["compact"] = timed(version, output, "compact", copy)
            if json.loads(output.read_text())["merged_segments"] == 0:
                raise RuntimeError(f"`compact` found nothing to do in a copy of {collection.path}")
            patterns = COLD_CELL.patterns(corpus)[:CHECKED_PATTERNS]
            digests[version.name] += map(essentials, topkd(version, "search", copy, patterns=patterns))
    check_equal(f"{corpus} export and compact", digests)
    return figures


def cold(corpus: str) -> Json:
    """The medians of a first `topkd search`, when none of the collection is in the page cache."""
    collections = {version: Collection(version, corpus) for version in VERSIONS}
    for collection in collections.values():
        collection.build()
    figures: Json = {}
    for kind, snippets in {"plain": "0", "snippets": "1"}.items():
        runs: dict[str, list[Json]] = {version.name: [] for version in VERSIONS}
        for turn, pattern in enumerate(COLD_CELL.patterns(corpus)[:COLD_PATTERNS]):
            for version in in_turns(turn):
                runs[version.name].append(first_search(collections[version], pattern, snippets))
        check_equal(f"{corpus} cold", {name: [run["answer"] for run in each] for name, each in runs.items()})
        figures[kind] = {
            name: {key: median(run[key] for run in each) for key in ("cold_ms", "warm_ms", "pages")}
            for name, each in runs.items()
        }
    return figures


def first_search(collection: Collection, pattern: bytes, snippets: str) -> Json:
    def search() -> tuple[float, Json]:
        arguments = ["--hex", pattern.hex(), "--snippets", snippets]
        start = time.perf_counter()
        [answer] = topkd(collection.version, "search", collection.path, *arguments)
        return 1000 * (time.perf_counter() - start), answer

    files = [path for path in collection.path.rglob("*") if path.is_file()]
    for file in files:
        page_cache.evict(file)
    cold_ms, answer = search()
    pages = sum(map(page_cache.resident_pages, files))
    warm_ms, _ = search()
    return {"cold_ms": cold_ms, "warm_ms": warm_ms, "pages": pages, "answer": essentials(answer)}
