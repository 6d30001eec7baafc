"""The Python client never waits for ever on a server that is gone, and never gives up on a busy one."""

import errno
import signal
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import topkd
from servers import serve
from topkd import _liveness

# Far more than two sockets hold, so that the sender has to wait.
LARGE = 30_000_000


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(_liveness, "PROBE_AFTER_SECONDS", 0.05)


@contextmanager
def stopped(process):
    """The process hangs, while its kernel goes on accepting connections and acknowledging packets."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_every_call_to_a_server_that_hangs_ends(scheme, tmp_path, certificates, monkeypatch):
    tls = {"TOPKD_TLS_CERT": str(certificates / "tls.crt"), "TOPKD_TLS_KEY": str(certificates / "tls.key")}
    with serve(tmp_path, **(tls if scheme == "https" else {})) as server:

        def connected():
            client = topkd.Client(server.url, ca_file=certificates / "ca.crt", retry_for=0)
            return client, client.create("c", if_missing=True)

        calls = [
            lambda _, collection: collection.index({"a": "small"}),
            lambda _, collection: collection.index({"a": bytes(LARGE)}),
            lambda _, collection: collection.delete("a"),
            lambda _, collection: collection.get("a"),
            lambda _, collection: collection.search("a"),
            lambda _, collection: list(collection.list("a")),
            lambda _, collection: list(collection.export()),
            lambda _, collection: collection.verify(),
            lambda _, collection: collection.compact(),
            lambda client, _: client.drop("c"),
        ]
        clients = [connected() for _ in calls]
        monkeypatch.setattr(_liveness, "PROBE_AFTER_SECONDS", 0.2)
        monkeypatch.setattr(_liveness, "PROBE_SECONDS", 0.5)
        with ThreadPoolExecutor(len(calls)) as pool, stopped(server.process):
            outcomes = [pool.submit(call, *own) for call, own in zip(calls, clients, strict=True)]
            for outcome in outcomes:
                with pytest.raises(topkd.UnavailableError, match="it stopped answering"):
                    outcome.result(timeout=50)
            # So that it does not carry out the large write.
            server.process.kill()


@contextmanager
def busy_server(certificates=None, refuses_probes=False):
    """Is silent before it reads a request's body, before it answers, and in the middle of the answer."""
    paths = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            if not refuses_probes:
                self.send_error(404)

        def do_POST(self):
            paths.append("call")
            time.sleep(0.4)
            body = self.rfile.read(int(self.headers["Content-Length"]))
            time.sleep(0.4)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"added": %d, "replaced": 0, ' % body.count(b"AAAA"))
            time.sleep(0.4)
            self.wfile.write(b'"repeated": 0, "checkpoint": ""}')

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificates:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"{'https' if certificates else 'http'}://127.0.0.1:{server.server_port}", paths
        finally:
            server.shutdown()


@pytest.mark.parametrize("case", ["plain", "tls", "refuses probes"])
def test_a_slow_write_to_a_live_server_succeeds_the_first_time(case, certificates, quick_probes):
    with busy_server(certificates if case == "tls" else None, case == "refuses probes") as (url, paths):
        client = topkd.Client(url, ca_file=certificates / "ca.crt", timeout=0.01, retry_for=0)
        # Base64 writes three zero bytes as AAAA, so the count shows that each byte came once.
        assert client.collection("c").index({"a": bytes(LARGE)}).added == LARGE // 3
        assert paths.count("call") == 1 and "/healthz" in paths


def test_write_timeout_ends_the_wait_for_a_server_that_never_answers(quick_probes):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = topkd.Client(f"http://127.0.0.1:{silent.getsockname()[1]}", write_timeout=0.1)
        with pytest.raises(topkd.UnavailableError, match="did not answer in time") as caught:
            client.collection("c").delete("a")
        assert caught.value.code == "DEADLINE_EXCEEDED"


def test_connections_have_keep_alive_and_its_verdict_is_final(client):
    client.collections()
    [(connection, _, _)] = client._session.transport._endpoints[0]._idle
    connected = connection.sock.socket
    assert connected.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert connected.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL) == 5

    def read_from_a_vanished_host(_):
        raise TimeoutError(errno.ETIMEDOUT, "Connection timed out")

    with pytest.raises(_liveness.Unresponsive, match="its host"):
        connection.sock.wait_for(read_from_a_vanished_host, bytearray(1))
