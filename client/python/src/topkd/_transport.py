"""Calls, with retries over the coordinators."""

import json
import random
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from http.client import HTTPResponse
from urllib.parse import urlencode

from . import _errors
from ._endpoint import Endpoint
from ._errors import Error, UnavailableError
from ._wire import Json, T

FIRST_PAUSE = 0.02
LONGEST_PAUSE = 1.0
# The server is told the timeout, and its own error says more than a closed socket.
GRACE_SECONDS = 1
CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    body: bytes | None = None
    query: Json = field(default_factory=dict)
    timeout: float | None = None
    kind: str = "application/json"


class Transport:
    def __init__(self, endpoints: list[Endpoint], token: str | None, retry_for: float) -> None:
        self._endpoints = endpoints
        self._retry_for = retry_for
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        # Calls stay with one coordinator until it fails.
        self._preferred = random.randrange(len(endpoints))

    def close(self) -> None:
        for endpoint in self._endpoints:
            endpoint.close()

    def read(self, request: Request) -> bytes:
        [body] = self._retrying(lambda: request, lambda response: iter([response.read()]))
        return body

    def json(self, request: Request) -> Json:
        return _parse(self.read(request))

    def all_lines(self, request: Request) -> list[Json]:
        """JSON Lines that are fetched again whole if they break off."""
        [lines] = self._retrying(lambda: request, lambda response: iter([list(_lines(response))]))
        return lines

    def lines(
        self, request: Callable[[], Request], sift: Callable[[Iterator[Json]], Iterator[Json]] = iter
    ) -> Generator[Json, None, None]:
        """JSON Lines as they come. If they break off, `request` must ask for the rest.

        Each response goes through `sift`, which may leave out what an earlier one gave.
        """
        return self._retrying(request, lambda response: sift(_lines(response)))

    def _retrying(
        self, make: Callable[[], Request], read: Callable[[HTTPResponse], Iterator[T]]
    ) -> Generator[T, None, None]:
        # The failures since the call last made progress, and when the first of them happened.
        failures = 0
        first_failure = 0.0
        while True:
            index = self._preferred
            try:
                with self._exchange(self._endpoints[index], make()) as response:
                    for item in read(response):
                        failures = 0
                        yield item
                return
            except UnavailableError as error:
                self._preferred = (index + 1) % len(self._endpoints)
                if failures == 0:
                    first_failure = time.monotonic()
                failures += 1
                if failures >= len(self._endpoints):
                    left = self._retry_for - (time.monotonic() - first_failure)
                    if left <= 0 or error.code == "DEADLINE_EXCEEDED":
                        raise
                    pause = FIRST_PAUSE * 2 ** min(failures - len(self._endpoints), 8)
                    time.sleep(min(min(pause, LONGEST_PAUSE) * random.uniform(0.5, 1), left))

    def _exchange(self, endpoint: Endpoint, request: Request) -> AbstractContextManager[HTTPResponse]:
        query = {name: value for name, value in request.query.items() if value is not None}
        socket_timeout = None
        if request.timeout is not None:
            query["timeout_ms"] = int(request.timeout * 1000)
            socket_timeout = request.timeout + GRACE_SECONDS
        target = f"/v1/{request.path}?{urlencode(query)}"
        headers = self._headers | ({"Content-Type": request.kind} if request.body else {})
        return endpoint.exchange(request.method, target, request.body, headers, socket_timeout)


def _parse(text: bytes) -> Json:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        raise Error("the answer is not JSON: is the server a topkd coordinator?") from None


def _lines(response: HTTPResponse) -> Iterator[Json]:
    # Unlike `readline`, `read1` tells an answer that broke off from one that ended.
    unfinished: list[bytes] = []
    while chunk := response.read1(CHUNK_BYTES):
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            fields = _parse(b"".join([*unfinished, end]))
            unfinished.clear()
            if "error" in fields:
                raise _errors.from_json(fields["error"])
            yield fields
        unfinished.append(rest)
    if any(unfinished):
        raise UnavailableError("the answer broke off")
