from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypedDict

Text = str | bytes | bytearray | memoryview
"""Exact bytes. A string stands for its UTF-8."""


class Conditions(TypedDict, total=False):
    """The keyword arguments that searches, counts and lists share."""

    or_: Text | Iterable[Text]
    """Any of these will do in place of the pattern. Their counts are added."""
    and_: Text | Iterable[Text]
    """Each of these must occur too. Their counts are added."""
    not_: Text | Iterable[Text]
    """None of these may occur."""
    prefix: str
    """The id must start with this."""
    ignore_case: bool
    """All patterns match under Unicode simple case folding."""
    both_strands: bool
    """All patterns are DNA or RNA, and match their reverse complements too."""


@dataclass(frozen=True, slots=True)
class Snippet:
    """One match, with what surrounds it on its line."""

    offset: int
    """Where the match starts in the document, in bytes."""
    line: int
    text: str
    """With U+FFFD for bytes that are not UTF-8."""
    start: int
    end: int
    """`text[start:end]` is the match."""


@dataclass(frozen=True, slots=True)
class Hit:
    """A document that contains the pattern."""

    id: str
    count: int
    score: float
    snippets: tuple[Snippet, ...] = ()


class Found(list[Hit]):
    """The hits of a search: by score, highest first, then by id."""

    missing_shards: tuple[int, ...] = ()
    """Empty unless a partial answer was allowed."""


@dataclass(frozen=True, slots=True)
class Count:
    """The exact totals of a pattern."""

    occurrences: int
    documents: int
    missing_shards: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Document:
    """What `export` gives, and one of the things that `index` takes."""

    id: str
    text: bytes
    weight: float | None = None


@dataclass(frozen=True, slots=True)
class Indexed:
    """What a write came to."""

    added: int
    """Ids that were not there before."""
    replaced: int
    repeated: int
    """Documents that repeated an id of their batch."""


@dataclass(frozen=True, slots=True)
class Stats:
    """A collection's settings and sizes."""

    layout: str
    ranking: str
    shards: int
    replicas: int
    documents: int
    text_bytes: int
    index_bytes: int
    segments: int
    components: dict[str, int]
    segment_formats: dict[int, int] = field(default_factory=dict)
    """`segments` by the version of their format. Empty if the server is too old to tell."""
