"""Measures topkd beside its release and its peers, and rewrites docs/performance.md and its plots.

Each part's figures are kept, so a run may repeat only some. A part that compares with the release
prints its table. The page is rewritten once all parts have figures.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import command_parts
import index_parts
import markdown
import plots
import release_parts
import release_tables
import results
import systems
import tables
import workload
from results import Json
from versions import RELEASE, TODAY
from workload import CORPORA

# Each of these costs two builds of `small` for each version.
EXPORT_CORPORA = ["code", "english", "cjk"]

WHOLE_PARTS: dict[str, Callable[[], Json]] = {
    "logs": command_parts.logs,
    "features": index_parts.features,
    "scale": index_parts.scale,
    "repeats": index_parts.repeats,
}


def corpus_parts(seconds: float) -> dict[str, Callable[[str], Json]]:
    """The parts that take one corpus at a time. `building` is first, so that the others reuse its indexes."""
    return {
        "building": release_parts.building,
        "top": release_parts.top,
        "text": partial(release_parts.text, seconds=seconds),
        "count": partial(release_parts.count, seconds=seconds),
        "layouts": index_parts.layouts,
        "peers": partial(index_parts.peers, seconds=seconds),
        "segments": command_parts.segments,
        "cold": command_parts.cold,
        "export": command_parts.export,
    }


PARTS = [*corpus_parts(0), *WHOLE_PARTS]


def corpora_of(part: str) -> list[str]:
    return EXPORT_CORPORA if part == "export" else CORPORA


def measure(part: str, corpora: list[str], seconds: float) -> Json:
    """Measures and saves a part. Returns its figures, by corpus if it takes one at a time."""
    if part in WHOLE_PARTS:
        return results.save(part, None, WHOLE_PARTS[part]())
    by_corpus = {}
    for corpus in corpora:
        print(f"  {corpus}", file=sys.stderr)
        figures = workload.prepare(corpus) | corpus_parts(seconds)[part](corpus)
        by_corpus[corpus] = results.save(part, corpus, figures)
    return by_corpus


def saved(part: str) -> Json | None:
    """What `measure` returns, from whichever runs measured it last; `None` unless it is complete."""
    if part in WHOLE_PARTS:
        return results.load(part, None)
    by_corpus = {corpus: results.load(part, corpus) for corpus in corpora_of(part)}
    return by_corpus if all(by_corpus.values()) else None


def check_peers() -> None:
    for corpus in CORPORA:
        ours = results.load("layouts", corpus)
        theirs = results.load("peers", corpus)
        if ours and theirs:
            systems.check_queries(corpus, ours["queries"] | theirs["queries"])


def write_docs() -> None:
    parts = {part: figures for part in PARTS if (figures := saved(part))}
    if missing := [part for part in PARTS if part not in parts]:
        print(f"the figures are in {results.FOLDER}; the docs also need {' '.join(missing)}", file=sys.stderr)
        return
    docs = workload.BENCH.parent / "docs"
    blocks = {f"release: {part}": table(parts[part]) for part, table in release_tables.TABLES.items()}
    markdown.replace_blocks(docs / "performance.md", blocks | tables.blocks(parts))
    plots.write(tables.with_peers(parts), docs / "plots")


def parse_arguments() -> argparse.Namespace:
    def binary(path: str) -> Path:
        if not Path(path).is_file():
            raise argparse.ArgumentTypeError(f"{path} is not a file")
        return Path(path).resolve()

    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="*", choices=PARTS, default=PARTS, help="measure these parts, and keep the rest")
    add("--skip", nargs="+", choices=PARTS, default=[], metavar="PART", help="keep these from earlier runs")
    add("--corpora", nargs="+", choices=CORPORA, default=CORPORA, help="measure these, and keep the rest")
    add("--seconds", type=float, default=1, help="when a slow operation stops taking a cell's patterns")
    add("--driver", type=binary, help="today's topkd-bench, in place of building it")
    add("--topkd", type=binary, help="today's topkd, in place of building it")
    add("--release-topkd", type=binary, help="the release's topkd, in place of building it")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    TODAY.given_driver = arguments.driver
    TODAY.given_command = arguments.topkd
    RELEASE.given_command = arguments.release_topkd

    failed = []
    for part in PARTS:
        corpora = [corpus for corpus in corpora_of(part) if corpus in arguments.corpora]
        if part not in arguments.only or part in arguments.skip or not corpora:
            continue
        print("measuring", part, file=sys.stderr)
        start = time.monotonic()
        try:
            figures = measure(part, corpora, arguments.seconds)
        except (RuntimeError, subprocess.CalledProcessError) as error:
            # A run is long, and the other parts do not depend on this one.
            print(f"{part} failed: {error}", file=sys.stderr)
            failed.append(part)
            continue
        print(f"{part} took {time.monotonic() - start:.0f} s", file=sys.stderr)
        if part in release_tables.TABLES:
            print(release_tables.TABLES[part](figures), end="\n\n", flush=True)
    if failed:
        sys.exit(f"the docs are unchanged, since these parts failed: {' '.join(failed)}")
    check_peers()
    write_docs()


if __name__ == "__main__":
    main()
