import builtins
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Literal, Unpack
from urllib.parse import quote

from . import _wire
from ._checkpoints import Checkpoints
from ._endpoint import NoSuchDocument
from ._errors import BadInputError
from ._grep import Grep
from ._transport import Request, Transport
from ._types import (
    Conditions,
    Count,
    Document,
    DocumentTotals,
    Explanation,
    Found,
    GrepOptions,
    Hit,
    Indexed,
    Line,
    Stats,
    Text,
)
from ._wire import Json, Record, T

# With a last pattern and the conditions, a body stays under the server's 4 MiB.
BODY_BYTES = 1 << 20
MOST_PATTERNS = 10_000
# A call is repeated whole and has one timeout, so a large batch is sent as several.
HITS_PER_CALL = 200_000
HITS_PER_SNIPPET = 10
COUNTS_PER_CALL = 256


@dataclass(frozen=True)
class Session:
    """What the collections of one client share."""

    transport: Transport
    timeout: float
    write_timeout: float | None
    checkpoints: Checkpoints = field(default_factory=Checkpoints)


def path_of(name: str) -> str:
    if not name:
        raise BadInputError("a collection needs a name")
    return f"collections/{quote(name, safe='')}"


class Collection:
    """One collection, from `Client.collection` or `Client.create`."""

    def __init__(self, session: Session, name: str) -> None:
        self._session = session
        self._transport = session.transport
        self._path = path_of(name)
        self.name = name

    def __repr__(self) -> str:
        return f"<topkd.Collection {self.name!r}>"

    def index(
        self, documents: Iterable[Record] | Mapping[str, Text], *, batch_bytes: int = 64 << 20
    ) -> Indexed:
        """Adds or replaces any number of documents. They are durable when this returns.

        Each is `(id, text)`, `(id, text, weight)`, a mapping with those keys, or a `Document`; a
        mapping from ids to texts will do for all. They go in batches, each atomic in each shard.
        After an error the earlier batches stay, and calling again is safe.
        """
        items = documents.items() if isinstance(documents, Mapping) else documents
        lines = (_wire.record(item, number) for number, item in enumerate(items))
        added = replaced = repeated = 0
        for batch in _wire.batches(((line, len(line)) for line in lines), batch_bytes, batch_bytes):
            done = self._write("documents", b"".join(batch), "application/x-ndjson")
            added += done["added"]
            replaced += done["replaced"]
            repeated += done["repeated"]
        return Indexed(added, replaced, repeated)

    def delete(self, ids: str | Iterable[str]) -> int:
        """Removes one document or many, and tells how many of them there were."""
        checked = [_wire.checked_id(id) for id in ([ids] if isinstance(ids, str) else ids)]
        batches = _wire.batches(((id, len(_wire.encode(id)) + 1) for id in checked), BODY_BYTES, BODY_BYTES)
        bodies = (_wire.encode({"ids": batch}) for batch in batches)
        return sum(self._write("delete", body, "application/json")["deleted"] for body in bodies)

    def search(
        self,
        pattern: Text,
        k: int = 10,
        *,
        offset: int = 0,
        snippets: int = 0,
        allow_partial: bool = False,
        **conditions: Unpack[Conditions],
    ) -> Found:
        """The `k` documents that contain `pattern` most often, after the best `offset`."""
        asked = {"k": k, "offset": offset, "snippets": snippets, "allow_partial": allow_partial}
        body = {"pattern": _wire.pattern(pattern), **asked, **_wire.conditions(conditions)}
        return _wire.found(self._transport.json(self._query("search", body)))

    def search_batch(
        self,
        patterns: Iterable[Text],
        k: int = 10,
        *,
        offset: int = 0,
        snippets: int = 0,
        allow_partial: bool = False,
        **conditions: Unpack[Conditions],
    ) -> builtins.list[Found]:
        """What `search` gives for each of any number of patterns, much faster."""
        asked = {"k": k, "offset": offset, "snippets": snippets, "allow_partial": allow_partial}
        effort = max((k + offset) * (1 + HITS_PER_SNIPPET * snippets), 1)
        most = min(HITS_PER_CALL // effort, MOST_PATTERNS)
        answers = self._batch("search/batch", patterns, most, asked | _wire.conditions(conditions))
        return [_wire.found(answer) for answer in answers]

    def count(self, pattern: Text, *, allow_partial: bool = False, **conditions: Unpack[Conditions]) -> Count:
        """How often `pattern` occurs, and in how many documents."""
        body = {"pattern": _wire.pattern(pattern), "allow_partial": allow_partial}
        return _wire.count(self._transport.json(self._query("count", body | _wire.conditions(conditions))))

    def count_batch(
        self, patterns: Iterable[Text], *, allow_partial: bool = False, **conditions: Unpack[Conditions]
    ) -> builtins.list[Count]:
        """What `count` gives for each of any number of patterns."""
        asked = {"allow_partial": allow_partial} | _wire.conditions(conditions)
        return [
            _wire.count(answer) for answer in self._batch("count/batch", patterns, COUNTS_PER_CALL, asked)
        ]

    def list(self, pattern: Text, *, min_count: int = 1, **conditions: Unpack[Conditions]) -> Iterator[Hit]:
        """Every document with at least `min_count` occurrences, highest count first, as they come."""
        body = {"pattern": _wire.pattern(pattern), "min_count": min_count, **_wire.conditions(conditions)}

        def hits() -> Iterator[Hit]:
            for line in self._transport.lines(lambda: self._read("list", _wire.encode(body))):
                body.update(after_id=line["id"], after_count=line["count"])
                yield _wire.hit(line)

        return hits()

    def grep(
        self, pattern: Text, *, allow_partial: bool = False, **options: Unpack[GrepOptions]
    ) -> Grep[Line]:
        """The lines that match `pattern`, by id, as they come.

        Unlike elsewhere, patterns are regular expressions unless `regex=False` is given.
        """
        return self._grep(pattern, {"allow_partial": allow_partial}, options, _wire.lines)

    def grep_documents(
        self,
        pattern: Text,
        report: Literal["counts", "with_match", "without_match", "searched"] = "counts",
        *,
        allow_partial: bool = False,
        **options: Unpack[GrepOptions],
    ) -> Grep[DocumentTotals]:
        """Like `grep`, but gives documents: as ripgrep's `-c`, `-l`, `--files-without-match` or `--files`."""
        asked = {"report": report, "allow_partial": allow_partial}
        return self._grep(pattern, asked, options, _wire.document_totals)

    def explain(
        self, pattern: Text, k: int = 10, *, allow_partial: bool = False, **conditions: Unpack[Conditions]
    ) -> Explanation:
        """Runs a search, and tells how it was answered in place of its hits."""
        body = {"pattern": _wire.pattern(pattern), "k": k, "allow_partial": allow_partial}
        answer = self._transport.json(self._query("explain", body | _wire.conditions(conditions)))
        return _wire.explanation(answer)

    def get(self, id: str, *, offset: int = 0, length: int | None = None) -> bytes | None:
        """A document's bytes, or a part of them; `None` if there is no document with this id."""
        request = self._read("document", id=_wire.checked_id(id), offset=offset, length=length)
        try:
            return self._transport.read(request)
        except NoSuchDocument:
            return None

    def export(self) -> Iterator[Document]:
        """Every document, in the byte order of the ids."""
        after: Json = {}
        for line in self._transport.lines(lambda: self._read("documents", **after)):
            after["after_id"] = line["id"]
            yield _wire.document(line)

    def stats(self) -> Stats:
        """Its settings and sizes."""
        query = {"checkpoint": self._session.checkpoints.of(self.name)}
        answer = self._transport.json(Request("GET", self._path, None, query, self._session.timeout))
        formats = answer.get("segment_formats", {})
        answer["segment_formats"] = {int(version): segments for version, segments in formats.items()}
        return Stats(**{own.name: answer[own.name] for own in fields(Stats)})

    def verify(self) -> None:
        """Checks every stored byte. An `Error` with the code `DATA_LOSS` names a damaged file."""
        self._transport.json(Request("POST", f"{self._path}/verify"))

    def compact(self) -> None:
        """Merges each shard's segments now, and drops the text of deleted documents."""
        self._transport.json(Request("POST", f"{self._path}/compact"))

    def _write(self, route: str, body: bytes, kind: str) -> Json:
        request = Request("POST", f"{self._path}/{route}", body, {}, self._session.write_timeout, kind)
        done = self._transport.json(request)
        self._session.checkpoints.advance(self.name, done["checkpoint"])
        return done

    def _read(
        self, route: str, body: bytes | None = None, timeout: float | None = None, **query: object
    ) -> Request:
        query["checkpoint"] = self._session.checkpoints.of(self.name)
        return Request("POST" if body else "GET", f"{self._path}/{route}", body, query, timeout)

    def _query(self, route: str, body: Json) -> Request:
        return self._read(route, _wire.encode(body), self._session.timeout)

    def _grep(
        self, pattern: Text, asked: Json, options: GrepOptions, unpack: Callable[[Json], Iterator[T]]
    ) -> Grep[T]:
        body = {"pattern": _wire.pattern(pattern), **asked, **_wire.grep_options(options)}
        return Grep(self._transport, lambda start: self._read("grep", _wire.encode(body | start)), unpack)

    def _batch(self, route: str, patterns: Iterable[Text], most: int, asked: Json) -> Iterator[Json]:
        if isinstance(patterns, Text):
            raise TypeError("a batch takes several patterns, not one string")
        coded = (_wire.pattern(text, f"pattern {number}") for number, text in enumerate(patterns))
        for batch in _wire.batches(((it, len(it["base64"]) + 16) for it in coded), most, BODY_BYTES):
            yield from self._transport.all_lines(self._query(route, {"patterns": batch, **asked}))
