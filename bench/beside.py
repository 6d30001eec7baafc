#!/usr/bin/env python3
"""Time top-10 queries of two `topkd` binaries side by side, such as a release and a change to it.

Each binary indexes the corpus itself. They then take turns at `topkd bench` on the same new
patterns, so that both meet the same noise. It prints a Markdown table of the medians over the turns.
"""

import argparse
import json
import random
import statistics
import subprocess
import tempfile
from pathlib import Path

PATTERNS = 4000
LENGTHS = (3, 8)


def mean_microseconds(binary: Path, index: Path, patterns: bytes) -> float:
    command = [str(binary), "bench", str(index), "--patterns", "-", "--hex", "--json"]
    return float(json.loads(subprocess.check_output(command, input=patterns))["mean_us"])


def draw_patterns(text: bytes, length: int, rng: random.Random) -> bytes:
    starts = (rng.randrange(len(text) - length) for _ in range(PATTERNS))
    return "\n".join(text[start : start + length].hex() for start in starts).encode()


def compare(binaries: list[Path], corpus: Path, shards: int, turns: int, folder: Path) -> None:
    indexes = [folder / "before", folder / "after"]
    for binary, index in zip(binaries, indexes, strict=True):
        command = [str(binary), "index", str(index), str(corpus), "--shards", str(shards)]
        subprocess.run(command, check=True, capture_output=True)
    with corpus.open(encoding="utf-8") as lines:
        text = b"".join(json.loads(line)["text"].encode() for line in lines)

    rng = random.Random(1)
    for length in LENGTHS:
        times: list[list[float]] = [[], []]
        for turn in range(turns):
            patterns = draw_patterns(text, length, rng)
            # Neither always goes first.
            for side in (0, 1) if turn % 2 else (1, 0):
                times[side].append(mean_microseconds(binaries[side], indexes[side], patterns))
        before, after = map(statistics.median, times)
        ratio = statistics.median(new / old for old, new in zip(*times, strict=True))
        print(
            f"| {corpus.stem} | {shards} | {length} | {before:.2f} | {after:.2f} | {ratio:.2f} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("before", type=Path, help="a topkd binary")
    parser.add_argument("after", type=Path, help="another")
    parser.add_argument("corpora", type=Path, nargs="+", help="JSON Lines from make_corpus.py")
    parser.add_argument("--shards", type=int, default=1, help="each shard is a segment to visit")
    parser.add_argument("--turns", type=int, default=41)
    arguments = parser.parse_args()

    print("| corpus | shards | m | before, µs | after, µs | after / before |\n|---|--:|--:|--:|--:|--:|")
    for corpus in arguments.corpora:
        with tempfile.TemporaryDirectory() as folder:
            compare(
                [arguments.before, arguments.after], corpus, arguments.shards, arguments.turns, Path(folder)
            )


if __name__ == "__main__":
    main()
