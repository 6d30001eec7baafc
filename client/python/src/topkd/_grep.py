"""The answer to a grep, which goes on where it was if a connection breaks."""

import hashlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

from . import _wire
from ._errors import Error
from ._transport import Request, Transport
from ._types import Explanation
from ._wire import Json, T


class Grep(Iterator[T]):
    """An iterator over what a grep finds. The call starts with the first `next`."""

    def __init__(
        self, transport: Transport, request: Callable[[Json], Request], unpack: Callable[[Json], Iterator[T]]
    ) -> None:
        # The generator must not refer to this object, so that dropping it closes the connection at once.
        self._progress = progress = _Progress()
        self._items = _items(transport.lines(lambda: request(progress.start), progress.sift), unpack)

    def __next__(self) -> T:
        return next(self._items)

    @property
    def explanation(self) -> Explanation | None:
        """How the grep was answered, and its `missing_shards`. `None` until the last item has been read."""
        return self._progress.explanation

    def close(self) -> None:
        """Cancels the call."""
        self._items.close()


def _items(
    pieces: Generator[Json, None, None], unpack: Callable[[Json], Iterator[T]]
) -> Generator[T, None, None]:
    with closing(pieces):
        for piece in pieces:
            yield from unpack(piece)


class _Digest:
    """Stands for the first lines of a document."""

    def __init__(self) -> None:
        self.lines = 0
        self.hash = hashlib.sha256()

    def add(self, lines: list[Json]) -> None:
        self.lines += len(lines)
        for line in lines:
            self.hash.update(repr(sorted(line.items())).encode())


class _Progress:
    """How far a grep has come. If its answer breaks off inside a document, that whole document is asked
    for again, and must begin with the lines that were already given: it may have changed meanwhile."""

    def __init__(self) -> None:
        self.start: Json = {}
        """The fields that ask for the rest."""
        self.explanation: Explanation | None = None
        self._missing_shards: set[int] = set()
        self._given = _Digest()
        """The lines that have been given of an unfinished document."""

    def sift(self, answer: Iterator[Json]) -> Iterator[Json]:
        """The pieces of one response, without the lines that an earlier one gave."""
        answer = self._note_missing_shards(answer)
        if self._given.lines and (rest := self._pass_over_given(answer)):
            yield self._record(rest)
        for piece in answer:
            if "explanation" in piece:
                missing_shards = tuple(sorted(self._missing_shards))
                self.explanation = replace(_wire.explanation(piece), missing_shards=missing_shards)
            else:
                yield self._record(piece)

    def _note_missing_shards(self, answer: Iterator[Json]) -> Iterator[Json]:
        for piece in answer:
            self._missing_shards.update(piece.get("missing_shards", ()))
            if piece.keys() != {"missing_shards"}:
                yield piece

    def _record(self, piece: Json) -> Json:
        if "totals" in piece:
            self.start = {"after_id": piece["id"]}
            self._given = _Digest()
        else:
            self.start = {"after_id": piece["id"], "after_line": 0}
            self._given.add(piece["lines"])
        return piece

    def _pass_over_given(self, answer: Iterator[Json]) -> Json | None:
        """Reads the lines that come again, and returns what is left of their last piece, if anything."""
        id = self.start["after_id"]
        received = _Digest()
        for piece in answer:
            if piece.get("id") != id:
                break
            repeated = self._given.lines - received.lines
            received.add(piece["lines"][:repeated])
            if received.lines == self._given.lines:
                if received.hash.digest() != self._given.hash.digest():
                    break
                piece["lines"] = piece["lines"][repeated:]
                return piece if piece["lines"] or "totals" in piece else None
        message = f"the answer broke off inside document {id!r}, which has since changed or cannot be reached"
        raise Error(f"{message}; grep again", "FAILED_PRECONDITION")
