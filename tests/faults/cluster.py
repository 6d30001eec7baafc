"""A cluster of containers, each at an address that outlives its process."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import topkd
from containers import images
from containers.docker import LOCKED, docker, environment, eventually, fetch, inspect, log_of

TOKEN = "fault-suite-0123456789"


def at_once(work, items):
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(work, items))


class Host:
    """An idle container holds the address and the firewall, as in a Kubernetes pod."""

    def __init__(self, network, name):
        self.network, self.name = network, name
        self.holder = network.start_tool(f"{name}-net", ["--cap-add=NET_ADMIN"], "sleep", "86400")
        self.address = network.address(self.holder)
        self.url = f"http://{self.address}:7700"
        self.earlier_logs = ""

    def create(self, *arguments):
        self.arguments = arguments
        self.container = self.network.start(self.name, *LOCKED, *arguments, beside=self.holder)

    def docker(self, verb):
        docker(verb, self.container)

    def wipe(self):
        """Removes a stopped process's disk, and starts it with a new one."""
        self.earlier_logs = self.log()
        docker("rm", "--volumes", self.container)
        self.create(*self.arguments)

    def log(self):
        return self.earlier_logs + log_of(self.container)

    def firewall(self, rules):
        docker("exec", "--interactive", self.holder, "nft", "--file", "-", input=rules)

    def wait(self):
        url = f"http://{self.address}:2379/health" if self.name.startswith("etcd") else f"{self.url}/readyz"
        eventually(f"{self.name} is ready", lambda: fetch(url))

    def memory(self):
        return int(re.search(r"^topkd_memory_bytes (\d+)", fetch(f"{self.url}/metrics"), re.MULTILINE)[1])


class Cluster:
    COLLECTION, PROBES = "history", "probes"
    SHARDS, REPLICAS = 4, 2
    LEASE_SECONDS = 3

    def __init__(self, network, binaries):
        self.store, variables = network.start_s3()
        self.store_address = network.address(self.store)
        self.etcd, self.shards, self.coordinators = (
            at_once(lambda name: Host(network, name), [f"{kind}-{n}" for n in range(count)])
            for kind, count in (("etcd", 3), ("shard", 4), ("coordinator", 2))
        )
        self.servers = self.shards + self.coordinators
        self.hosts = self.etcd + self.servers

        members = ",".join(f"{it.name}=http://{it.address}:2380" for it in self.etcd)
        for host in self.etcd:
            client, peer = f"http://{host.address}:2379", f"http://{host.address}:2380"
            host.create(
                *(
                    images.ETCD_IMAGE,
                    "etcd",
                    "--data-dir=/data/etcd",
                    f"--name={host.name}",
                    "--log-level=error",
                ),
                *(f"--listen-client-urls={client}", f"--advertise-client-urls={client}"),
                *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
                f"--initial-cluster={members}",
            )
        variables |= {
            "TOPKD_ETCD": ",".join(f"http://{it.address}:2379" for it in self.etcd),
            "TOPKD_LEASE_SECONDS": self.LEASE_SECONDS,
            "TOPKD_CACHE": "/var/cache/topkd",
            "TMPDIR": "/var/cache/topkd",
            "TOPKD_WRITE_TOKEN": TOKEN,
            "TOPKD_CLUSTER_TOKEN": TOKEN,
        }
        flags = [*environment(variables), "--stop-timeout=80"]
        if binaries:
            flags += [f"--volume={binaries}:/usr/local/bin:ro", "--volume=/var/cache/topkd"]
            flags.append("--volume=/etc/ssl/certs/ca-certificates.crt:/etc/ssl/certs/ca-certificates.crt:ro")
        flags.append(images.bases()["RUNTIME_IMAGE"] if binaries else images.IMAGE)
        for host in self.servers:
            host.create(*flags, f"topkd-{host.name.split('-')[0]}", f"--listen={host.address}:7700")
        at_once(Host.wait, self.hosts)
        self.client().create(self.COLLECTION, shards=self.SHARDS, replicas=self.REPLICAS)

    def client(self, coordinators=None, **settings):
        return topkd.Client([it.url for it in coordinators or self.coordinators], token=TOKEN, **settings)

    def serves(self, coordinator, timeout):
        """Whether it takes a write to every shard, and gives a complete answer."""
        collection = self.client(
            [coordinator], timeout=timeout, write_timeout=timeout, retry_for=0
        ).collection(self.COLLECTION)
        try:
            collection.index((f"{self.PROBES}/{number}", ".") for number in range(32))
            return collection.count(".").documents == 32
        except topkd.UnavailableError:
            return False

    def is_replicated(self, coordinator):
        """Whether it sees every server, and every shard on its owners and no others."""
        try:
            status = self.client([coordinator], timeout=1, retry_for=0).status()
        except topkd.UnavailableError:
            return False
        [collection] = status["collections"]
        return (
            status["current"]
            and [member["state"] for member in status["members"]] == ["active"] * len(self.shards)
            and all(len(it["ready"]) == self.REPLICAS and not it["loading"] for it in collection["shards"])
        )

    def recovery(self):
        """The seconds until all coordinators serve, and until they all see full replication."""
        started = time.monotonic()

        def serves(coordinator):
            # On a slow machine, attempts that all time out would only add to each other's load.
            return self.serves(coordinator, timeout=max(3, (time.monotonic() - started) / 3))

        waits = [(test, it) for test in (serves, self.is_replicated) for it in self.coordinators]
        times = at_once(
            lambda wait: eventually(f"{wait[1].name} {wait[0].__name__}", lambda: wait[0](wait[1])), waits
        )
        at_once(Host.wait, self.hosts)
        return max(times[: len(self.coordinators)]), max(times[len(self.coordinators) :])

    def check_no_crash(self):
        for host in self.servers:
            assert inspect(host.container)["State"]["Running"] and "panicked" not in host.log(), host.name
