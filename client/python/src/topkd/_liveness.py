"""Tells a server that is busy from one that is gone, while a call waits for it.

A write or a compaction may rightly be silent for hours, so no timeout fits. Two checks stand in:

- TCP keep-alive finds a host that has vanished, also behind a load balancer.
- After each `PROBE_AFTER_SECONDS` of silence, the server is asked for `/healthz` on another
  connection. That finds a process that hangs while its kernel still acknowledges packets.
"""

import io
import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

PROBE_AFTER_SECONDS: float = 5
PROBE_SECONDS: float = 10
SEND_BYTES = 1 << 20
# The first keep-alive after 10 s of silence; the connection fails when four, 5 s apart, get no answer.
# macOS calls the first option TCP_KEEPALIVE.
KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}


class Unresponsive(OSError):
    """The server or its host has stopped answering."""


class WatchedSocket:
    """What `http.client` needs of a socket, with sends and reads that last while the server lives."""

    def __init__(self, connected: socket.socket, hangs: Callable[[float], bool]) -> None:
        """`hangs` tells whether the server leaves a probe unanswered for that many seconds."""
        self.socket = connected
        self._hangs = hangs
        self._timeout: float | None = None
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in KEEP_ALIVE.items():
            # Not every system has each option, or lets a program set it.
            with suppress(AttributeError, OSError):
                connected.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def settimeout(self, timeout: float | None) -> None:
        """The longest silence of even a live server, after which `TimeoutError` is raised."""
        self._timeout = timeout

    def sendall(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            sent = self.wait_for(self.socket.send, rest[:SEND_BYTES])
            rest = rest[sent:]

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(_Reader(self))

    def close(self) -> None:
        self.socket.close()

    def wait_for(self, transfer: Callable[[Any], int], buffer: Any) -> int:
        """Repeats a send or a read until it moves some bytes, with a probe between the attempts."""
        deadline = math.inf if self._timeout is None else time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0:
            self.socket.settimeout(min(left, PROBE_AFTER_SECONDS))
            try:
                return transfer(buffer)
            except TimeoutError as error:
                # Python's own timer sets no errno. The kernel does, when its packets get no answer.
                if error.errno is not None:
                    raise Unresponsive("its host stopped answering") from error
            # Close to the deadline, a probe would only delay the error.
            if deadline - time.monotonic() > PROBE_SECONDS and self._hangs(PROBE_SECONDS):
                raise Unresponsive("it stopped answering")
        raise TimeoutError


class _Reader(io.RawIOBase):
    def __init__(self, watched: WatchedSocket) -> None:
        self._watched = watched
        # `http.client` may close the socket before it reads a response. A file on it keeps it open.
        self._file = watched.socket.makefile("rb", buffering=0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._watched.wait_for(self._watched.socket.recv_into, buffer)

    def close(self) -> None:
        self._file.close()
        super().close()
