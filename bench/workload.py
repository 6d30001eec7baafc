"""Corpora and patterns, in the files that every system's driver reads (see src/records.rs)."""

import json
import random
import struct
import subprocess
import sys
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain
from pathlib import Path

BENCH = Path(__file__).resolve().parent
WORK = BENCH.parent / "target/bench"
CORPORA = ["code", "english", "proteins", "cjk", "games", "dna"]
PATTERNS = 4000

Document = tuple[bytes, bytes]


@dataclass(frozen=True)
class Cell:
    """A pattern length and a k."""

    m: int
    k: int

    @property
    def name(self) -> str:
        return f"m{self.m}-k{self.k}"

    def path(self, corpus: str) -> Path:
        return WORK / f"{corpus}.{self.name}"


KS = [10, 20, 40, 70, 100]
TARGET_CELLS = [Cell(m, k) for k in (10, 100) for m in (3, 8)]
CELLS = [Cell(m, k) for m in (3, 8) for k in KS] + [Cell(m, k) for m in (1, 20, 100) for k in (10, 100)]
EVERYDAY_CELLS = [Cell(3, 10), Cell(8, 10)]


def write_records(path: Path, records: Iterable[bytes]) -> None:
    partial = path.with_name(path.name + ".partial")
    with partial.open("wb") as out:
        for record in records:
            out.write(struct.pack("<I", len(record)) + record)
    partial.replace(path)


def read_records(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while length := file.read(4):
            yield file.read(int.from_bytes(length, "little"))


def corpus_path(corpus: str) -> Path:
    return WORK / f"{corpus}.corpus"


def load(corpus: str) -> list[Document]:
    """A corpus of make_corpus.py, downloaded unless it is there."""
    path = WORK / f"{corpus}.jsonl"
    if not path.exists():
        subprocess.run([sys.executable, BENCH / "make_corpus.py", corpus, WORK], check=True)
    with path.open(encoding="utf-8") as lines:
        return [(record["id"].encode(), record["text"].encode()) for record in map(json.loads, lines)]


def sample(documents: list[Document], size: int) -> list[Document]:
    """Random documents of `size` bytes together. A larger sample draws in the same order."""
    chosen = []
    for document in random.Random(0).sample(documents, len(documents)):
        if len(document[1]) <= size:
            chosen.append(document)
            size -= len(document[1])
    return chosen


def substrings(texts: list[bytes], m: int, seed: str) -> Iterator[bytes]:
    """Random substrings of m bytes, made up to whole characters since one peer takes only text."""
    ends = list(accumulate(map(len, texts)))
    generator = random.Random(seed)
    while True:
        position = generator.randrange(ends[-1])
        index = bisect(ends, position)
        text = texts[index]
        start = position - (ends[index] - len(text))
        while text[start] & 0xC0 == 0x80:
            start -= 1
        end = start + m
        while end < len(text) and text[end] & 0xC0 == 0x80:
            end += 1
        if end <= len(text):
            yield text[start:end]


def prepare(corpus: str, documents: list[Document]) -> dict[str, int]:
    """Writes the corpus, and other patterns for each cell, so that none warms the cache for the next."""
    write_records(corpus_path(corpus), chain.from_iterable(documents))
    texts = [text for _, text in documents]
    for cell in CELLS:
        patterns = substrings(texts, cell.m, cell.name)
        write_records(cell.path(corpus), [str(cell.k).encode(), *(next(patterns) for _ in range(PATTERNS))])
    return {"documents": len(texts), "text_bytes": sum(map(len, texts))}
