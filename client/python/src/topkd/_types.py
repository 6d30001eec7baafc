from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypedDict

Text = str | bytes | bytearray | memoryview
"""Exact bytes. A string stands for its UTF-8."""


class Conditions(TypedDict, total=False):
    """The keyword arguments that searches, counts, lists and greps share."""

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
    regex: bool
    """All patterns are regular expressions in ripgrep's syntax. Their matches do not overlap."""
    word: bool
    """All patterns match whole words only. Their matches do not overlap."""
    multiline: bool
    """The match of a regular expression or of a word may cross line feeds."""
    glob: str | Iterable[str]
    """The id must match these globs, as in ripgrep: `!` negates one, and a later one wins."""


class GrepOptions(Conditions, total=False):
    """The keyword arguments of a grep. They mean what ripgrep's flags do."""

    match_ranges: bool
    """Whether to find where in its line each match is, and to count the matches. True by default."""
    invert: bool
    """The lines that do not match are selected."""
    whole_line: bool
    """A match must be a whole line."""
    crlf: bool
    """`$` also matches before CR LF."""
    binary_as_text: bool
    """Documents with a zero byte are searched like any other."""
    before_context: int
    after_context: int
    max_count: int
    """The most selected lines of one document."""
    paths: str | Iterable[str]
    """Ids, or folders of ids, to search."""
    types: str | Iterable[str]
    """Only documents of these file types, such as `rust`, are searched."""
    not_types: str | Iterable[str]


@dataclass(frozen=True, slots=True)
class Line:
    """A selected line, or a line of context. With `multiline`, all the lines that its matches touch."""

    id: str
    """Its document's."""
    number: int
    """From 1."""
    offset: int
    """The bytes before it in the document."""
    text: bytes
    """With its line feed, if it has one."""
    is_context: bool
    matches: tuple[tuple[int, int], ...]
    """`text[start:end]` is a match, for each `(start, end)`."""


@dataclass(frozen=True, slots=True)
class DocumentTotals:
    """What a grep found in one document."""

    id: str
    lines: int
    """The selected lines. Where only ids are asked for, the search stops at the first."""
    matches: int
    binary_offset: int | None
    """The offset of a zero byte that made the document binary."""


@dataclass(frozen=True, slots=True)
class Explanation:
    """The plan of a query and the work that it took, summed over all segments."""

    strings: tuple[tuple[str, int], ...]
    """The most frequent of the strings that were looked up in the index, with their occurrences."""
    segments: int
    scanned_segments: int
    """Those in which no string narrowed the search, so that all their text was read."""
    candidates: int
    verified_documents: int
    verified_bytes: int
    missing_shards: tuple[int, ...] = ()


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
