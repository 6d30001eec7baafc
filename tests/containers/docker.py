"""Containers on a private network that has no way out."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LOCKED = ["--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges"]
TOOLS_IMAGE = "topkd-test-tools"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout


def docker(*arguments, **options):
    return run("docker", *arguments, **options)


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def log_of(name):
    return subprocess.run(
        ["docker", "logs", name], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    ).stdout.decode()


def environment(variables):
    return [f"--env={name}={value}" for name, value in variables.items()]


def eventually(what, holds, patience=90):
    """Waits until `holds` is true, and gives the seconds that it took. An OSError counts as false."""
    started = time.monotonic()
    while True:
        try:
            if holds():
                return time.monotonic() - started
        except OSError:
            pass
        assert time.monotonic() - started < patience, f"waited in vain until {what}"
        time.sleep(0.1)


def fetch(url, method="GET", tls=None):
    """The text of a successful answer. No proxy is asked."""
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )
    with opener.open(urllib.request.Request(url, method=method), timeout=5) as response:
        return response.read().decode()


class Network:
    """Removes its containers and volumes at the end of a `with`, and shows their logs after a failure."""

    def __init__(self, purpose):
        self.name = f"topkd-{purpose}-{os.getpid()}"
        self.label = f"--label=topkd-test={self.name}"

    def __enter__(self):
        docker("network", "create", "--internal", self.name)
        return self

    def __exit__(self, failure, *_):
        own = f"--filter=label=topkd-test={self.name}"
        containers = docker("ps", "--all", "--format={{.Names}}", own).split()
        for name in containers if failure else []:
            print(f"--- {name}", *log_of(name).splitlines()[-6:], sep="\n", file=sys.stderr)
        if containers:
            docker("rm", "--force", "--volumes", *containers)
        if volumes := docker("volume", "ls", "--quiet", own).split():
            docker("volume", "rm", *volumes)
        docker("network", "rm", self.name)

    def start(self, name, *arguments, beside=None):
        """Starts a container, at an address of its own or at that of `beside`, and gives its name."""
        place = f"container:{beside}" if beside else self.name
        docker("run", "--detach", f"--name={self.name}-{name}", self.label, f"--network={place}", *arguments)
        return f"{self.name}-{name}"

    def address(self, container):
        return inspect(container)["NetworkSettings"]["Networks"][self.name]["IPAddress"]

    def start_tool(self, name, flags, *command):
        """Runs one of this machine's own programs, from read-only mounts."""
        folders = {"/usr", sys.base_prefix, sys.prefix, str(ROOT / "tests")}
        mounts = [f"--volume={folder}:{folder}:ro" for folder in sorted(folders)]
        return self.start(name, *mounts, *flags, TOOLS_IMAGE, *command)

    def start_s3(self):
        """Starts S3 with one bucket. Gives its container, and the variables that lead servers there."""
        container = self.start_tool(
            "s3", [], sys.executable, ROOT / "tests/python/serve_s3.py", "0.0.0.0:9000"
        )
        url = f"http://{self.address(container)}:9000"
        eventually("the bucket is made", lambda: fetch(f"{url}/bucket", "PUT") is not None)
        return container, {
            "TOPKD_STORE": "s3://bucket/topkd",
            "AWS_ENDPOINT_URL": url,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
        }
