"""Inflicts faults on a cluster of containers under load, checks the history, and prints Markdown."""

import argparse
import math
import pickle
import random
import signal
import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import median

from containers import images
from containers.docker import ROOT, Network

from .cluster import Cluster, at_once
from .history import STALENESS, Read, Write, violations
from .nemesis import Nemesis, killed
from .workload import Workload

# Some faults end within the lease, and others outlast it and the half lease after which shards move.
LASTING_SECONDS = (0.5, 2 * Cluster.LEASE_SECONDS)
MEMORY_ROWS = 8


def inflict(cluster, faults, seed):
    """Gives, for each round, its faults, the two recovery times, the minute and each server's memory."""
    chance, rounds, started = random.Random(seed), [], time.monotonic()
    nemesis = Nemesis(cluster, chance)
    for names in nemesis.rounds():
        if sum(len(done[0]) for done in rounds) >= faults:
            return rounds
        with nemesis.inflicted(names):
            time.sleep(chance.uniform(*LASTING_SECONDS))
        serving, replicated = cluster.recovery()
        memory = at_once(lambda host: host.memory(), cluster.servers)
        rounds.append((names, serving, replicated, (time.monotonic() - started) / 60, memory))
        print(f"{serving:5.1f} s {replicated:5.1f} s  {'; '.join(names)}", file=sys.stderr)


def final_reads(cluster):
    """Everything, through each coordinator, once every write must be visible."""
    time.sleep(STALENESS)
    for coordinator in cluster.coordinators:
        collection, start = cluster.client([coordinator]).collection(cluster.COLLECTION), time.monotonic()
        documents = [
            (it.id, it.text.decode()) for it in collection.export() if not it.id.startswith(cluster.PROBES)
        ]
        collection.verify()
        yield Read("last", "export", "", math.inf, start, time.monotonic(), documents)


def check_the_checker(cluster, writes, last):
    """Plants a write that was acknowledged and never made, and a real partial answer as a complete one."""
    lost = Write("planted", "planted", "ab", last.start - 10, last.start - 9)
    assert "an acknowledged write is lost" in violations([*writes, lost], [last])[0]

    client = cluster.client()
    servers = {it["address"]: it["ready_shards"] for it in client.status()["members"]}
    survivor = next(it for it in cluster.shards if 0 < servers[it.url] < cluster.SHARDS)
    with killed([it for it in cluster.shards if it is not survivor]):
        start = time.monotonic()
        found = client.collection(cluster.COLLECTION).search(":", 5000, allow_partial=True)
    assert found.missing_shards, "the shards were taken over before the search"
    partial = Read(
        "planted", "search", ":", 5000, start, time.monotonic(), [(it.id, it.count) for it in found], False
    )
    assert violations(writes, [partial]) == []
    assert "is missing" in violations(writes, [replace(partial, is_complete=True)])[0]


def report(calm, rounds, workload):
    by_kind = defaultdict(list)
    for done in rounds:
        for name in done[0]:
            by_kind[name].append(done)

    def times(own, column):
        return f"{median(it[column] for it in own):.1f} / {max(it[column] for it in own):.1f}"

    print("| fault | times | serving again, s | fully replicated, s |\n|---|--:|--:|--:|")
    for name, own in sorted(by_kind.items()):
        print(f"| {name} | {len(own)} | {times(own, 1)} | {times(own, 2)} |")
    total = sum(map(len, by_kind.values()))
    print(f"| all, in {len(rounds)} rounds | {total} | {times(rounds, 1)} | {times(rounds, 2)} |")

    print(f"| no fault: the checks alone | {len(calm)} | {times(calm, 1)} | {times(calm, 2)} |")

    print("\n| up to minute | shard server, MiB | coordinator, MiB |\n|--:|--:|--:|")
    step = math.ceil(len(rounds) / MEMORY_ROWS)
    for part in (rounds[first : first + step] for first in range(0, len(rounds), step)):
        shard, coordinator = (
            max(max(it[4][own]) for it in part) / 2**20 for own in (slice(-2), slice(-2, None))
        )
        print(f"| {part[-1][3]:.0f} | {shard:.1f} | {coordinator:.1f} |")

    acknowledged = sum(write.acknowledged < math.inf for write in workload.writes)
    partial = sum(not read.is_complete for read in workload.reads)
    print(
        f"\n{acknowledged:,} changes acknowledged and {len(workload.writes) - acknowledged:,} left open by "
        f"{workload.failures['write']:,} failed writes; {len(workload.reads):,} answers checked, {partial:,} of "
        f"them partial; {workload.failures['read']:,} failed reads."
    )


def main():
    parser = argparse.ArgumentParser(prog="scripts/faults", description=__doc__)
    parser.add_argument(
        "--faults", type=int, default=19, help="at least this many (default: 19, each kind once)"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--binaries", type=Path, help="run the servers in this folder, and build no image")
    arguments = parser.parse_args()
    if not 1 <= arguments.faults <= 5000:
        parser.error("--faults is from 1 to 5,000")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    images.build_etcd() if arguments.binaries else images.build()
    evidence = ROOT / "target/faults"
    evidence.mkdir(parents=True, exist_ok=True)
    with Network("faults") as network:
        cluster = Cluster(network, arguments.binaries and arguments.binaries.resolve())
        try:
            with Workload(cluster, arguments.seed) as workload:
                calm = [((), *cluster.recovery()) for _ in range(5)]
                rounds = inflict(cluster, arguments.faults, arguments.seed)
            workload.reads += final_reads(cluster)
            (evidence / "history.pickle").write_bytes(pickle.dumps((workload.writes, workload.reads)))
            cluster.check_no_crash()
            found = violations(workload.writes, workload.reads)
            if not found:
                check_the_checker(cluster, workload.writes, workload.reads[-1])
        finally:
            for host in cluster.hosts:
                (evidence / f"{host.name}.log").write_text(host.log())
    report(calm, rounds, workload)
    if found:
        sys.exit("\n".join([*found[:20], f"{len(found)} violations; the logs are in target/faults"]))
    print("No violation. The checker caught a planted lost write and a planted dropped shard.")


main()
