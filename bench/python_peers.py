"""Drives PyPI's fm-index and SQLite's FTS5, with the arguments and output of peers/greedy.cpp.

python_peers.py fm-index|fts5 build CORPUS INDEX
python_peers.py fm-index|fts5 query SECONDS_PER_CELL INDEX CELL...
"""

import json
import pickle
import sqlite3
import sys
import time
from collections.abc import Callable
from functools import reduce
from itertools import islice
from pathlib import Path

from fm_index import MultiFMIndex

from workload import read_records

# Answers a pattern and a k with (document, count) pairs, or with None if it knows no counts.
Search = Callable[[str, int], list[tuple[int, int]] | None]


def build_fm_index(texts: list[str], index: Path) -> float:
    start = time.process_time()
    built = MultiFMIndex(texts)
    seconds = time.process_time() - start
    index.write_bytes(pickle.dumps(built))
    return seconds


def open_fm_index(index: Path) -> Search:
    search: Search = pickle.loads(index.read_bytes()).topk
    return search


def build_fts5(texts: list[str], index: Path) -> float:
    start = time.process_time()
    index.unlink(missing_ok=True)
    with sqlite3.connect(index) as database:
        database.execute("CREATE VIRTUAL TABLE docs USING fts5(text, tokenize='trigram case_sensitive 1')")
        database.executemany("INSERT INTO docs VALUES (?)", ((text,) for text in texts))
        database.execute("INSERT INTO docs(docs) VALUES ('optimize')")
    database.execute("VACUUM")
    return time.process_time() - start


def open_fts5(index: Path) -> Search:
    database = sqlite3.connect(index)
    database.execute(f"PRAGMA mmap_size = {index.stat().st_size}")
    ranked = "SELECT rowid FROM docs WHERE docs MATCH ?1 ORDER BY rank LIMIT ?2"
    # Trigrams cannot find fewer than three characters.
    scanned = """SELECT rowid FROM docs WHERE instr(text, ?1)
                 ORDER BY length(replace(text, ?1, '')) - length(text) LIMIT ?2"""

    def search(pattern: str, k: int) -> None:
        phrase = '"' + pattern.replace('"', '""') + '"'
        database.execute(
            *((ranked, (phrase, k)) if len(pattern) >= 3 else (scanned, (pattern, k)))
        ).fetchall()

    return search


def time_cell(search: Search, cell: Path, seconds: float) -> None:
    first, *patterns = (record.decode() for record in read_records(cell))
    k, answers, elapsed = int(first), [], 0.0
    start = time.perf_counter()
    for pattern in patterns:
        answers.append(search(pattern, k))
        if (elapsed := time.perf_counter() - start) > seconds:
            break
    digests = [
        None if hits is None else reduce(lambda digest, hit: (digest * 1_000_003 + hit[1]) % 2**32, hits, 0)
        for hits in answers
    ]
    print(json.dumps({"mean_us": elapsed * 1e6 / len(answers), "digests": digests}))


def main(peer: str, action: str, *arguments: str) -> None:
    build, open_index = {"fm-index": (build_fm_index, open_fm_index), "fts5": (build_fts5, open_fts5)}[peer]
    if action == "build":
        corpus, index = map(Path, arguments)
        texts = [text.decode() for text in islice(read_records(corpus), 1, None, 2)]
        print(json.dumps({"cpu_seconds": build(texts, index)}))
    else:
        search = open_index(Path(arguments[1]))
        for cell in arguments[2:]:
            time_cell(search, Path(cell), float(arguments[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
