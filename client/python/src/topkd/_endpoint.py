"""One coordinator, and the connections to it."""

import json
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from urllib.parse import urlsplit

from . import _errors
from ._errors import BadInputError, Error, NotFoundError, UnavailableError
from ._liveness import WatchedSocket

CONNECT_SECONDS = 5
# Under the 75 seconds after which the server closes an idle connection.
IDLE_SECONDS = 60
MOST_IDLE = 32


class NoSuchDocument(NotFoundError):
    pass


class Endpoint:
    def __init__(self, url: str, ca_file: str | os.PathLike[str] | None) -> None:
        if "@" in url:
            raise BadInputError("a URL takes no user or password; give a token instead")
        try:
            parts = urlsplit(url)
            self._port = parts.port or (443 if parts.scheme == "https" else 80)
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
                raise ValueError
        except ValueError:
            raise BadInputError(f"{url!r}: expected http://HOST:PORT or https://HOST:PORT") from None
        self._url = url
        self._host = parts.hostname
        self._tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
        # Each with the process that made it, since a fork must not share it, and its last use.
        self._idle: list[tuple[HTTPConnection, int, float]] = []

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for connection, _, _ in idle:
            connection.close()

    @contextmanager
    def exchange(
        self, method: str, target: str, body: bytes | None, headers: dict[str, str], timeout: float | None
    ) -> Iterator[HTTPResponse]:
        """A successful response. Every failure, also while it is read, is an `Error`."""
        connection = None
        try:
            response = None
            if connection := self._take_idle():
                # The server may have closed it meanwhile.
                with suppress(ConnectionError, ssl.SSLEOFError):
                    response = _send(connection, method, target, body, headers, timeout)
                if response is None:
                    connection.close()
                    connection = None
            if connection is None or response is None:
                connection = self._connect()
                response = _send(connection, method, target, body, headers, timeout)
            with response:
                if response.status >= 300:
                    raise self._explain(response)
                yield response
                if response.isclosed() and not response.will_close and len(self._idle) < MOST_IDLE:
                    self._idle.append((connection, os.getpid(), time.monotonic()))
                    connection = None
        except (OSError, HTTPException) as error:
            if isinstance(error, TimeoutError) and connection is not None:
                raise UnavailableError(f"{self._url} did not answer in time", "DEADLINE_EXCEEDED") from error
            raise UnavailableError(f"cannot reach {self._url}: {str(error) or repr(error)}") from error
        finally:
            if connection is not None:
                connection.close()

    def _take_idle(self) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, process, used = self._idle.pop()
                if process == os.getpid() and time.monotonic() - used < IDLE_SECONDS:
                    return connection
                connection.close()
        return None

    def _connect(self) -> HTTPConnection:
        connection = self._unconnected(CONNECT_SECONDS)
        connection.connect()
        connection.sock = WatchedSocket(connection.sock, self._hangs)
        return connection

    def _unconnected(self, timeout: float) -> HTTPConnection:
        if self._tls is None:
            return HTTPConnection(self._host, self._port, timeout)
        return HTTPSConnection(self._host, self._port, timeout=timeout, context=self._tls)

    def _hangs(self, seconds: float) -> bool:
        """Whether the server leaves a new connection without any answer for that long."""
        with closing(self._unconnected(seconds)) as probe:
            try:
                probe.request("GET", "/healthz")
                probe.getresponse().close()
            except TimeoutError:
                return True
            except (OSError, HTTPException):
                # A server that is full or shutting down refuses connections, yet finishes its calls.
                pass
        return False

    def _explain(self, response: HTTPResponse) -> Error:
        try:
            error = _errors.from_json(json.loads(response.read())["error"])
        except (ValueError, KeyError, TypeError):
            # As from a proxy.
            kind = UnavailableError if response.status in (429, 502, 503, 504) else Error
            return kind(f"{self._url} answered {response.status}, but not as topkd does")
        is_about_document = response.getheader("topkd-reason") == "no-such-document"
        return NoSuchDocument(str(error), error.code) if is_about_document else error


def _send(
    connection: HTTPConnection,
    method: str,
    target: str,
    body: bytes | None,
    headers: dict[str, str],
    timeout: float | None,
) -> HTTPResponse:
    connection.sock.settimeout(timeout)
    # A server that refuses a long body stops reading it, and has said why.
    with suppress(ConnectionError, ssl.SSLEOFError):
        connection.request(method, target, body, headers)
    return connection.getresponse()
