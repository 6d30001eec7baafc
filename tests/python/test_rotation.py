"""Replaces the authority of a running cluster and of its etcd, with the steps of docs/security.md."""

import itertools
import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack

import topkd
from containers.docker import ROOT, eventually, fetch, run
from servers import BINARIES, running

# An address of this test's own, so that etcd can restart on its ports.
HOST = f"127.254.{os.getpid() % 256}.1"
MEMBERS = range(3)


def documented_steps():
    """The command of each step, and whether etcd is restarted after it."""
    page = (ROOT / "docs/security.md").read_text()
    rows = re.findall(r"^\| \d\. [^|]+ \| `(.+)` \| (.+) \|$", page, re.MULTILINE)
    assert len(rows) == 3
    return [(command, "restart etcd" in then) for command, then in rows]


def client_url(member):
    return f"https://{HOST}:{2370 + member}"


def peer_url(member):
    return f"https://{HOST}:{2380 + member}"


class Etcd:
    """Three members with mutual TLS for clients and peers, as in the production overlay."""

    def __init__(self, folder):
        self.folder = folder
        self.members = [self.start(member) for member in MEMBERS]

    def start(self, member):
        files = self.folder / "secrets/cluster/topkd-etcd-tls"
        command = [
            "etcd",
            f"--name=e{member}",
            f"--data-dir={self.folder}/etcd-{member}",
            f"--initial-cluster={','.join(f'e{it}={peer_url(it)}' for it in MEMBERS)}",
            f"--listen-client-urls={client_url(member)}",
            f"--advertise-client-urls={client_url(member)}",
            f"--listen-peer-urls={peer_url(member)}",
            f"--initial-advertise-peer-urls={peer_url(member)}",
            f"--listen-metrics-urls=http://{HOST}:{2390 + member}",
            "--log-level=error",
        ]
        for side in ("", "peer-"):
            command += [
                f"--{side}client-cert-auth",
                f"--{side}trusted-ca-file={files}/ca.crt",
                f"--{side}cert-file={files}/tls.crt",
                f"--{side}key-file={files}/tls.key",
            ]
        return subprocess.Popen(command)

    def wait(self, member):
        eventually(f"member {member} is healthy", lambda: fetch(f"http://{HOST}:{2390 + member}/health"))

    def restart_one_at_a_time(self):
        for member in MEMBERS:
            self.stop(member)
            self.members[member] = self.start(member)
            self.wait(member)

    def stop(self, member):
        self.members[member].terminate()
        self.members[member].wait()

    def kill(self):
        for process in self.members:
            process.kill()
            process.wait()

    def accepts(self, files):
        """Whether it takes the certificate in that folder."""
        trusted = self.folder / "secrets/cluster/topkd-etcd-tls/ca.crt"
        command = ["curl", "--silent", "--fail", "--noproxy", "*", "--cacert", trusted]
        command += ["--cert", files / "tls.crt", "--key", files / "tls.key", f"{client_url(0)}/version"]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0


def test_the_documented_steps_replace_the_authority_of_a_running_cluster(tmp_path):
    for authority in ("cluster", "next"):
        names = [f"topkd-cluster-tls={HOST}", f"topkd-etcd-tls={HOST},127.0.0.1"]
        run(ROOT / "scripts/certificates", tmp_path / "secrets" / authority, *names)
    files = tmp_path / "secrets/cluster/topkd-cluster-tls"
    old_files = shutil.copytree(files, tmp_path / "old")
    variables = {"TOPKD_ETCD": ",".join(map(client_url, MEMBERS)), "TOPKD_STORE": str(tmp_path / "store")}
    for side in ("CLUSTER", "ETCD"):
        for kind, name in [("CA", "ca.crt"), ("CERT", "tls.crt"), ("KEY", "tls.key")]:
            variables[f"TOPKD_{side}_{kind}"] = str(files / name)
    numbers = itertools.count()

    def server(program, *flags):
        command = [BINARIES / program, f"--listen={HOST}:0", *flags]
        return running(command, tmp_path / f"{program}-{next(numbers)}.log", variables, ": ready")

    def answers(coordinator):
        client = topkd.Client(coordinator.url, retry_for=60)
        return client.status()["current"] and client.collection("c").get("a") == b"banana"

    with ExitStack() as stack:
        etcd = Etcd(tmp_path)
        stack.callback(etcd.kill)
        for member in MEMBERS:
            etcd.wait(member)
        stack.enter_context(server("topkd-shard", f"--cache={tmp_path}/cache", "--drain-timeout=0s"))
        lasting = stack.enter_context(server("topkd-coordinator"))
        topkd.Client(lasting.url, retry_for=60).create("c", shards=1, replicas=1).index({"a": "banana"})

        for number, (command, restarts_etcd) in enumerate(documented_steps(), 1):
            run("bash", "-euc", command, cwd=tmp_path)
            if number == 1:
                assert not etcd.accepts(tmp_path / "secrets/next/topkd-cluster-tls"), "it needs no restart"
            # The servers look at their files once a second.
            time.sleep(1.5)
            if restarts_etcd:
                etcd.restart_one_at_a_time()
            # Connections that are open prove nothing, so a new coordinator makes new ones.
            with server("topkd-coordinator") as fresh:
                eventually(f"a new coordinator answers after step {number}", lambda: answers(fresh))
            eventually(f"the first one answers after step {number}", lambda: answers(lasting))

        assert etcd.accepts(files) and not etcd.accepts(old_files)
