"""Starts the real binaries, as `scripts/test` has built them."""

import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from containers.docker import ROOT, eventually

BINARIES = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "debug"
READ, WRITE = "read-token-0123456789", "write-token-0123456789"


@contextmanager
def running(command, log, variables, announcement):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("TOPKD_")}
    with (
        log.open("w") as out,
        subprocess.Popen(command, stdout=out, stderr=out, env=inherited | variables) as process,
    ):
        try:
            eventually("it is up", lambda: announcement in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            said = log.read_text()
            yield SimpleNamespace(url=re.search(r"https?://[\d.:]+", said)[0], process=process, said=said)
        finally:
            process.terminate()
    assert "panicked" not in log.read_text()


def serve(folder, listen="127.0.0.1:0", **variables):
    command = [BINARIES / "topkd", "serve", folder / "data", "--listen", listen]
    return running(command, folder / "log", variables, ": ready")


def cluster(folder):
    host = f"127.255.{os.getpid() % 256}.1"
    command = [ROOT / "scripts/cluster", "--host", host, "--data", folder / "data", "--binaries", BINARIES]
    # A killed server stays a member, and the others would wait for it to take their shards as they stop.
    variables = {"TOPKD_LEASE_SECONDS": "600", "TOPKD_DRAIN_TIMEOUT": "1s"}
    return running(command, folder / "log", variables, "Ctrl-C stops it")
