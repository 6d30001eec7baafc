"""What the clients did and saw, and whether that is allowed.

Each document has one writer, which waits for each answer. After a write that failed, and so may take
effect at any time or never, it leaves that document alone. A document thus has one sequence of states.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass

# A write is promised to other clients this long after its acknowledgement.
STALENESS = 1.0


@dataclass
class Write:
    client: str
    id: str
    text: str | None
    """`None` deletes."""
    start: float
    acknowledged: float = math.inf


@dataclass
class Read:
    client: str
    kind: str
    """`search`, `list`, `count`, `get` or `export`."""
    subject: str
    """The pattern, or the id."""
    k: float
    start: float
    end: float
    answer: object
    is_complete: bool = True


def occurrences(pattern, text):
    return sum(text.startswith(pattern, at) for at in range(len(text))) if text else 0


class Document:
    def __init__(self, writes):
        self.writer = writes[0].client
        self.texts = [None, *(write.text for write in writes)]
        self.starts = [write.start for write in writes]
        self.acknowledgements = [write.acknowledged for write in writes]
        self.counts = {}
        assert self.starts == sorted(self.starts) and math.inf not in self.acknowledgements[:-1]

    def states(self, read):
        """From the last write that the read must see to the last that it can."""
        lag = 0 if read.client == self.writer else STALENESS
        return slice(
            bisect_left(self.acknowledgements, read.start - lag), bisect_right(self.starts, read.end) + 1
        )

    def possible_counts(self, read):
        if read.subject not in self.counts:
            self.counts[read.subject] = [occurrences(read.subject, text) for text in self.texts]
        return self.counts[read.subject][self.states(read)]


def violations(writes, reads):
    """Each read that the writes do not allow, in words."""
    by_id = defaultdict(list)
    for write in writes:
        by_id[write.id].append(write)
    documents = {id: Document(own) for id, own in by_id.items()}
    checks = {
        "search": check_hits,
        "list": check_hits,
        "count": check_totals,
        "get": check_get,
        "export": check_export,
    }
    return [
        f"{read.client}'s {read.kind} {read.subject!r} at {read.start:.3f}: {fault}"
        for read in reads
        for fault in checks[read.kind](documents, read)
    ]


def check_hits(documents, read):
    ranks = [(-count, id) for id, count in read.answer]
    found = dict(read.answer)
    if ranks != sorted(ranks) or len(found) < len(ranks) or len(ranks) > read.k or 0 in found.values():
        yield f"the hits are out of order, repeated, empty or too many: {read.answer}"
    for id in found.keys() - documents.keys():
        yield f"{id} was never written"
    for id, document in documents.items():
        counts = document.possible_counts(read)
        if id in found and found[id] not in counts:
            yield f"{id} has the count {found[id]}, not one of {counts}"
        least = min(counts)
        is_due = least > 0 and (len(ranks) < read.k or (-least, id) < ranks[-1])
        if is_due and read.is_complete and id not in found:
            yield f"{id} is missing, with a count of at least {least}"


def check_totals(documents, read):
    counts = [document.possible_counts(read) for document in documents.values()]
    for seen, name, measure in zip(read.answer, ("occurrences", "documents"), (int, bool), strict=True):
        least, most = (sum(measure(bound(own)) for own in counts) for bound in (min, max))
        if not least <= seen <= most:
            yield f"{seen} {name}, not {least} to {most}"


def check_text(documents, read, id, text):
    document = documents.get(id)
    possible = document.texts[document.states(read)] if document else [None]
    if text not in possible:
        fault = (
            "a deleted or unwritten document is there"
            if possible == [None]
            else "an acknowledged write is lost"
        )
        yield f"{fault}: {id} holds {text!r}, not one of {possible}"


def check_get(documents, read):
    yield from check_text(documents, read, read.subject, read.answer)


def check_export(documents, read):
    found = dict(read.answer)
    if len(found) < len(read.answer):
        yield "a document is repeated"
    for id in documents.keys() | found.keys():
        yield from check_text(documents, read, id, found.get(id))
