"""Corpora and patterns, in the files that every system's driver reads (see src/records.rs)."""

import json
import random
import struct
import subprocess
import sys
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, chain, islice
from pathlib import Path

BENCH = Path(__file__).resolve().parent
WORK = BENCH.parent / "target/bench"
CORPORA = ["code", "english", "proteins", "cjk", "games", "dna"]
PATTERNS = 4000
JOINED_BYTES = 20_000_000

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

    def patterns(self, corpus: str) -> list[bytes]:
        return list(read_records(self.path(corpus)))[1:]


KS = [10, 20, 40, 70, 100]
TARGET_CELLS = [Cell(m, k) for k in (10, 100) for m in (3, 8)]
CELLS = [Cell(m, k) for m in (3, 8) for k in KS] + [Cell(m, k) for m in (1, 20, 100) for k in (10, 100)]
EVERYDAY_CELLS = [Cell(3, 10), Cell(8, 10)]
COUNT_CELLS = [Cell(2, 10), *EVERYDAY_CELLS]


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


def is_newer(path: Path, source: Path) -> bool:
    return path.exists() and path.stat().st_mtime >= source.stat().st_mtime


def input_path(corpus: str) -> Path:
    """A corpus as make_corpus.py writes it, and as `topkd index` reads it. Made unless it is there."""
    path = WORK / ("logs.txt" if corpus == "logs" else f"{corpus}.jsonl")
    if not path.exists():
        subprocess.run([sys.executable, BENCH / "make_corpus.py", corpus, WORK], check=True)
    return path


def load(corpus: str) -> list[Document]:
    with input_path(corpus).open(encoding="utf-8") as lines:
        return [(record["id"].encode(), record["text"].encode()) for record in map(json.loads, lines)]


def texts(corpus: str) -> Iterator[bytes]:
    """The texts of a prepared corpus."""
    return islice(read_records(corpus_path(corpus)), 1, None, 2)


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


def write_cells(corpus: str, texts: list[bytes], cells: list[Cell]) -> None:
    """Other patterns for each cell, so that none warms the cache for the next."""
    for cell in cells:
        patterns = islice(substrings(texts, cell.m, cell.name), PATTERNS)
        write_records(cell.path(corpus), [str(cell.k).encode(), *patterns])


def write_corpus(corpus: str, documents: Iterable[Document]) -> None:
    write_records(corpus_path(corpus), chain.from_iterable(documents))


def complete(corpus: str) -> dict[str, int]:
    """Writes the cells that a written corpus lacks, and returns its size."""
    contents = list(texts(corpus))
    cells = list(dict.fromkeys(CELLS + COUNT_CELLS))
    missing = [cell for cell in cells if not is_newer(cell.path(corpus), corpus_path(corpus))]
    write_cells(corpus, contents, missing)
    return {"documents": len(contents), "text_bytes": sum(map(len, contents))}


@cache
def prepare(corpus: str) -> dict[str, int]:
    """Writes the corpus and its cells, unless an earlier run did, and returns its size."""
    if not is_newer(corpus_path(corpus), input_path(corpus)):
        write_corpus(corpus, load(corpus))
    return complete(corpus)


def prepare_sample(corpus: str, name: str, size: int) -> dict[str, int]:
    """Like `prepare`, for random documents of `size` bytes together."""
    if not is_newer(corpus_path(name), input_path(corpus)):
        write_corpus(name, sample(load(corpus), size))
    return complete(name)


def prepare_joined(corpus: str) -> str:
    """Writes a corpus of one large document, the start of `corpus`, and returns its name."""
    name = f"{corpus}-joined"
    if not is_newer(corpus_path(name), corpus_path(corpus)):
        write_corpus(name, [(b"joined", b"\n".join(texts(corpus))[:JOINED_BYTES])])
    return name


def prepare_logs() -> None:
    """Writes the cells of `logs`, from every 50th line."""
    source = input_path("logs")
    if not all(is_newer(cell.path("logs"), source) for cell in EVERYDAY_CELLS):
        with source.open("rb") as lines:
            write_cells("logs", [line.rstrip() for line in islice(lines, 0, None, 50)], EVERYDAY_CELLS)
