"""Finds benchmark questions that stand verbatim in a training corpus, whole or in part.

    topkd index http://127.0.0.1:7700/corpus corpus.jsonl
    python overlap.py http://127.0.0.1:7700/corpus questions.txt

The file has one question a line. For each that overlaps, this prints a JSON object with the share of
its characters that lie in a stretch found in the corpus, and the document that has most such stretches.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

import topkd


def overlap(corpus: topkd.Collection, question: str, length: int, ignore_case: bool) -> tuple[float, str]:
    """The share of `question` that is covered, and the best document."""
    length = min(length, len(question))
    stretches = [question[start : start + length] for start in range(len(question) - length + 1)]
    covered: set[int] = set()
    documents: Counter[str] = Counter()
    for start, hits in enumerate(corpus.search_batch(stretches, ignore_case=ignore_case)):
        documents.update(hit.id for hit in hits)
        if hits:
            covered.update(range(start, start + length))
    return len(covered) / len(question), max(documents, key=documents.__getitem__, default="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", help="http://HOST:PORT/NAME")
    parser.add_argument("questions", type=Path)
    parser.add_argument("--length", type=int, default=50, help="characters in a stretch (default: 50)")
    parser.add_argument("-i", "--ignore-case", action="store_true")
    arguments = parser.parse_args()

    url, _, name = arguments.corpus.rstrip("/").rpartition("/")
    lines = arguments.questions.read_text(encoding="utf-8-sig").split("\n")
    questions = {number: line.strip() for number, line in enumerate(lines, 1) if line.strip()}
    overlapping = 0
    with topkd.Client(url) as client:
        corpus = client.collection(name)
        for number, question in questions.items():
            share, document = overlap(corpus, question, arguments.length, arguments.ignore_case)
            if share:
                overlapping += 1
                print(json.dumps({"line": number, "share": round(share, 3), "document": document}))
    print(f"{overlapping} of {len(questions)} questions overlap with the corpus", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except (topkd.Error, OSError, UnicodeDecodeError) as error:
        sys.exit(f"overlap.py: {error}")
