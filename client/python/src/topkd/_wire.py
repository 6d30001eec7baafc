"""Between Python's values and the server's JSON."""

import json
import math
from base64 import b64decode, b64encode
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from ._errors import BadInputError
from ._types import (
    Conditions,
    Count,
    Document,
    DocumentTotals,
    Explanation,
    Found,
    GrepOptions,
    Hit,
    Line,
    Snippet,
    Text,
)

Json = dict[str, Any]
Record = Document | tuple[str, Text] | tuple[str, Text, float] | Mapping[str, Any]
T = TypeVar("T")

MAX_PATTERN_BYTES = 1 << 20
MAX_DOCUMENT_BYTES = 1 << 30
MAX_ID_BYTES = 4 << 10
STRING_LISTS = {"glob", "paths", "types", "not_types"}


def encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def as_bytes(text: object, what: str, most: int) -> bytes:
    if not isinstance(text, Text):
        raise BadInputError(f"{what} must be a string or bytes, not {type(text).__name__}")
    try:
        data = text.encode() if isinstance(text, str) else bytes(text)
    except UnicodeEncodeError as error:
        raise BadInputError(f"{what} has half a surrogate pair at {error.start}; give bytes") from None
    if len(data) > most:
        raise BadInputError(f"{what} has {len(data):,} bytes; the limit is {most:,}")
    return data


def checked_id(id: object) -> str:
    if not isinstance(id, str):
        raise BadInputError(f"an id must be a string, not {type(id).__name__}")
    as_bytes(id, "an id", MAX_ID_BYTES)
    return id


def pattern(text: object, what: str = "the pattern") -> Json:
    data = as_bytes(text, what, MAX_PATTERN_BYTES)
    if not data:
        raise BadInputError(f"{what} is empty")
    return {"base64": b64encode(data).decode()}


def conditions(given: Conditions) -> Json:
    return _keywords(given, Conditions.__annotations__)


def grep_options(given: GrepOptions) -> Json:
    return {"regex": True} | _keywords(given, GrepOptions.__annotations__)


def _keywords(given: Mapping[str, object], known: Container[str]) -> Json:
    fields: Json = {}
    for name, value in dict[str, Any](given).items():
        if name not in known:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        if name.endswith("_"):
            value = [pattern(text, name) for text in ([value] if isinstance(value, Text) else value)]
        elif name in STRING_LISTS:
            value = [value] if isinstance(value, str) else list(value)
        fields[name.rstrip("_")] = value
    return fields


def record(item: Any, number: int) -> bytes:
    """One line of an upsert. The text goes in base64, which grows any bytes by a third; JSON's own
    escapes grow some sixfold."""
    try:
        if isinstance(item, Document):
            item = (item.id, item.text, item.weight)
        elif isinstance(item, Mapping) and {"id", "text"} <= item.keys():
            item = (item["id"], item["text"], item.get("weight"))
        if not isinstance(item, tuple | list) or len(item) not in (2, 3):
            raise BadInputError("expected (id, text), (id, text, weight), or a mapping with those keys")
        text = as_bytes(item[1], "the text", MAX_DOCUMENT_BYTES)
        fields: Json = {"id": checked_id(item[0]), "text_base64": b64encode(text).decode()}
        if len(item) == 3 and item[2] is not None:
            fields["weight"] = float(item[2])
            if not math.isfinite(fields["weight"]) or not 0 <= fields["weight"] <= 1e100:
                raise BadInputError("a weight is a number from 0 to 1e100")
    except (ValueError, TypeError, OverflowError) as error:
        raise BadInputError(f"document {number}: {error}") from None
    return encode(fields) + b"\n"


def batches(sized: Iterable[tuple[T, int]], most_items: int, most_bytes: int) -> Iterator[list[T]]:
    """At least one, so that a call with no items still finds out whether the collection exists."""
    batch: list[T] = []
    filled = 0
    for item, size in sized:
        if batch and (len(batch) >= most_items or filled + size > most_bytes):
            yield batch
            batch, filled = [], 0
        batch.append(item)
        filled += size
    yield batch


def snippet(fields: Json) -> Snippet:
    data = fields["text"].encode()
    start, end = (len(data[:offset].decode()) for offset in fields["mark"])
    return Snippet(fields["offset"], fields["line"], fields["text"], start, end)


def hit(fields: Json) -> Hit:
    return Hit(
        fields["id"], fields["count"], fields["score"], tuple(map(snippet, fields.get("snippets", ())))
    )


def found(fields: Json) -> Found:
    hits = Found(map(hit, fields["hits"]))
    hits.missing_shards = tuple(fields["missing_shards"])
    return hits


def count(fields: Json) -> Count:
    return Count(fields["occurrences"], fields["documents"], tuple(fields["missing_shards"]))


def _text(fields: Json) -> bytes:
    return str.encode(fields["text"]) if "text" in fields else b64decode(fields["text_base64"])


def document(fields: Json) -> Document:
    return Document(fields["id"], _text(fields), fields.get("weight"))


def lines(piece: Json) -> Iterator[Line]:
    for line in piece["lines"]:
        matches = tuple((start, end) for start, end in line["matches"])
        yield Line(piece["id"], line["number"], line["offset"], _text(line), line["is_context"], matches)


def document_totals(piece: Json) -> Iterator[DocumentTotals]:
    if totals := piece.get("totals"):
        yield DocumentTotals(piece["id"], totals["lines"], totals["matches"], totals.get("binary_offset"))


def explanation(answer: Json) -> Explanation:
    fields = answer["explanation"]
    return Explanation(
        tuple((string["text"], string["occurrences"]) for string in fields["strings"]),
        fields["segments"],
        fields["scanned_segments"],
        fields["candidates"],
        fields["verified_documents"],
        fields["verified_bytes"],
        tuple(answer["missing_shards"]),
    )
