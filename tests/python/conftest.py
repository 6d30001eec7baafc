import itertools

import pytest

import topkd
from containers.docker import ROOT, run
from servers import READ, WRITE, cluster, serve

NAMES = (f"c{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    """A `topkd serve` with no tokens."""
    with serve(tmp_path_factory.mktemp("served")) as server:
        yield server.url


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A `topkd serve` with tokens, and a collection `fruit`."""
    with serve(tmp_path_factory.mktemp("guarded"), TOPKD_READ_TOKEN=READ, TOPKD_WRITE_TOKEN=WRITE) as server:
        topkd.Client(server.url, token=WRITE).create("fruit").index({"a": "banana"})
        yield server.url


@pytest.fixture
def real_cluster(tmp_path):
    with cluster(tmp_path) as started:
        yield started


@pytest.fixture
def client(url):
    with topkd.Client(url) as client:
        yield client


@pytest.fixture
def collection(client):
    """A new one, of three shards."""
    return client.create(next(NAMES), shards=3)


@pytest.fixture
def certificates(tmp_path):
    run(ROOT / "scripts/certificates", tmp_path / "tls", "own=127.0.0.1")
    return tmp_path / "tls/own"
