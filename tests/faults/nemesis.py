"""The faults. Each is a context manager that heals it at the end."""

from contextlib import ExitStack, contextmanager
from itertools import count

from containers.docker import docker, inspect

from .cluster import Host, at_once

TABLES = (f"fault{number}" for number in count())


@contextmanager
def killed(hosts, wiped=False):
    at_once(lambda host: host.docker("kill"), hosts)
    yield
    at_once(Host.wipe if wiped else lambda host: host.docker("start"), hosts)


@contextmanager
def stopped(host):
    host.docker("stop")
    assert host.name.startswith("etcd") or inspect(host.container)["State"]["ExitCode"] == 0, host.name
    yield
    host.docker("start")


@contextmanager
def paused(container):
    docker("pause", container)
    yield
    docker("unpause", container)


@contextmanager
def cut(host, addresses, both_ways=True):
    """Packets from these addresses vanish on their way to the host; and so do its own to them."""
    table, others = next(TABLES), "{ " + ", ".join(addresses) + " }"
    rules = [("input", "saddr"), ("output", "daddr")][: 1 + both_ways]
    chains = [
        f"chain {hook} {{ type filter hook {hook} priority 0; ip {end} {others} drop; }}"
        for hook, end in rules
    ]
    host.firewall("\n".join([f"table ip {table} {{", *chains, "}", ""]))
    yield
    host.firewall(f"delete table ip {table}\n")


@contextmanager
def rolled(hosts):
    for host in hosts:
        with stopped(host):
            pass
        host.wait()
    yield


class Nemesis:
    def __init__(self, cluster, chance):
        self.cluster, self.chance, self.taken = cluster, chance, set()
        etcd, shards, coordinators, servers = (
            cluster.etcd,
            cluster.shards,
            cluster.coordinators,
            cluster.servers,
        )
        one, store = self.one, [cluster.store_address]

        def addresses(hosts):
            return [host.address for host in hosts]

        self.combinable = {
            "kill a shard server": lambda: killed([one(shards)]),
            "kill a shard server and wipe its cache": lambda: killed([one(shards)], wiped=True),
            "kill a coordinator": lambda: killed([one(coordinators)]),
            "kill an etcd member": lambda: killed([one(etcd)]),
            "stop a shard server": lambda: stopped(one(shards)),
            "pause a shard server": lambda: paused(one(shards).container),
            "pause a coordinator": lambda: paused(one(coordinators).container),
            "pause an etcd member": lambda: paused(one(etcd).container),
            "pause the store": lambda: paused(cluster.store),
            "cut a shard server from the coordinators": lambda: cut(
                chance.choice(shards), addresses(coordinators)
            ),
            "cut a coordinator from two shard servers, one way": lambda: cut(
                chance.choice(coordinators), addresses(chance.sample(shards, 2)), both_ways=False
            ),
            "cut a server from etcd": lambda: cut(chance.choice(servers), addresses(etcd)),
            "cut a server from the store": lambda: cut(chance.choice(servers), store),
            "cut a shard server from everything": lambda: cut(
                chance.choice(shards), addresses(cluster.hosts) + store
            ),
            "cut an etcd member from the others": lambda: cut(chance.choice(etcd), addresses(etcd)),
            "take etcd's quorum away": lambda: killed([one(etcd), one(etcd)]),
        }
        self.alone = {
            "wipe etcd": lambda: killed(etcd, wiped=True),
            "kill all shard servers": lambda: killed(shards),
            "restart everything, one by one": lambda: rolled(cluster.hosts),
        }

    def one(self, hosts):
        """A host whose process no other fault has now."""
        host = self.chance.choice([it for it in hosts if it.name not in self.taken])
        self.taken.add(host.name)
        return host

    def rounds(self):
        """The names of the faults that go together, without end. Every kind comes once in each pass."""
        while True:
            names = self.chance.sample(list(self.combinable), len(self.combinable))
            rounds = [[name] for name in self.alone]
            while names:
                size = self.chance.randint(1, 3)
                together, names = names[:size], names[size:]
                # Three faults of etcd could need four of its members.
                if sum("etcd" in name for name in together) == 3:
                    names.append(together.pop())
                rounds.append(together)
            yield from self.chance.sample(rounds, len(rounds))

    @contextmanager
    def inflicted(self, names):
        self.taken.clear()
        with ExitStack() as faults:
            for name in names:
                faults.enter_context((self.combinable | self.alone)[name]())
            yield
