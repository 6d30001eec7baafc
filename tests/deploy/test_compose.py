"""The shipped image and Compose file."""

import os
import shutil
import socket
import subprocess

import pytest

import topkd
from containers import images
from containers.docker import LOCKED, ROOT, Network, eventually, fetch, inspect, run

TOKEN = "compose-token-0123456789"


def test_the_image_serves_alone_but_not_without_a_token():
    images.build()
    assert inspect(images.IMAGE)["Config"]["User"] == "65532:65532"
    added = inspect(images.IMAGE)["Size"] - inspect(images.bases()["RUNTIME_IMAGE"])["Size"]
    assert added < (160e6 if images.IS_QUICK else 80e6)
    refused = subprocess.run(
        ["docker", "run", "--rm", "--network=none", images.IMAGE], capture_output=True, check=False
    )
    assert refused.returncode == 1 and b"--insecure" in refused.stderr

    with Network("image") as network:
        flags = [*LOCKED, f"--env=TOPKD_WRITE_TOKEN={TOKEN}", "--volume=/var/lib/topkd"]
        url = f"http://{network.address(network.start('serve', *flags, images.IMAGE))}:7700"
        eventually("it is ready", lambda: fetch(f"{url}/readyz"))
        fruit = topkd.Client(url, token=TOKEN).create("fruit")
        fruit.index({"a": "banana"})
        assert fruit.count("ana").occurrences == 2


def test_compose_brings_up_a_cluster_that_keeps_its_data():
    images.build()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    variables = os.environ | images.bases() | {"TOPKD_TOKEN": TOKEN, "TOPKD_PORT": str(port)}
    program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]

    def compose(*arguments):
        project = f"--project-name=topkd-compose-{os.getpid()}"
        return run(*program, project, "--file=deploy/compose.yaml", *arguments, cwd=ROOT, env=variables)

    def up(*flags):
        compose("up", "--detach", *flags)
        servers = compose("ps", "--quiet", "shard-0", "shard-1", "shard-2", "coordinator").split()
        assert len(servers) == 4
        eventually(
            "all are healthy",
            lambda: all(inspect(it)["State"]["Health"]["Status"] == "healthy" for it in servers),
        )
        return servers

    try:
        servers = up("--build")
        assert all(inspect(it)["HostConfig"]["ReadonlyRootfs"] for it in servers)
        client = topkd.Client(f"http://127.0.0.1:{port}", token=TOKEN)
        fruit = client.create("fruit")
        fruit.index((str(number), "ana" * number) for number in range(50))
        assert [member["state"] for member in client.status()["members"]] == ["active"] * 3
        with pytest.raises(topkd.DeniedError):
            topkd.Client(f"http://127.0.0.1:{port}", token="").collections()
        compose("kill", "shard-0")
        assert fruit.count("ana") == topkd.Count(1225, 49)

        compose("down")
        up()
        assert [(hit.id, hit.count) for hit in fruit.search("ana", 2)] == [("49", 49), ("48", 48)]
    finally:
        compose("down", "--volumes", "--rmi=local", "--timeout=1")
