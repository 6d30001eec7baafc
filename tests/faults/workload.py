"""Clients that write, delete and read at once, and record it all."""

import math
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import topkd

from .history import Read, Write

WRITERS, READERS = 3, 2
DOCUMENTS_PER_WRITER = 12
PATTERNS = ["a", "b", "ab", "ba", "aa", "bab"]
# These leave most of two cores to the servers and to S3.
WRITE_PAUSE, READ_PAUSE = 0.3, 0.1
TIMEOUT = 4


class Workload:
    def __init__(self, cluster, seed):
        self.cluster, self.seed = cluster, seed
        self.writes, self.reads, self.failures = [], [], Counter()
        self.stopping = threading.Event()

    def __enter__(self):
        self.pool = ThreadPoolExecutor(WRITERS + READERS)
        self.tasks = [self.pool.submit(self.keep_writing, f"writer-{n}") for n in range(WRITERS)]
        self.tasks += [self.pool.submit(self.keep_reading, f"reader-{n}") for n in range(READERS)]
        return self

    def __exit__(self, *_):
        self.stopping.set()
        for task in self.tasks:
            task.result()

    def connect(self, name):
        """A client that retries on the other coordinator, as users' do."""
        client = self.cluster.client(timeout=TIMEOUT, write_timeout=TIMEOUT, retry_for=TIMEOUT)
        return client.collection(self.cluster.COLLECTION), random.Random(f"{self.seed} {name}")

    def keep_writing(self, name):
        collection, chance = self.connect(name)
        fresh = (f"{name}/{number}" for number in count())
        ids = [next(fresh) for _ in range(DOCUMENTS_PER_WRITER)]
        for version in count():
            if self.stopping.wait(WRITE_PAUSE):
                return
            places, deletes = chance.sample(range(len(ids)), chance.randint(1, 3)), chance.random() < 0.25
            texts = [f"{version}:" + "".join(chance.choices("ab", k=chance.randint(1, 60))) for _ in places]
            batch = [
                Write(name, ids[place], None if deletes else text, time.monotonic())
                for place, text in zip(places, texts, strict=True)
            ]
            self.writes += batch
            try:
                if deletes:
                    collection.delete(write.id for write in batch)
                else:
                    collection.index((write.id, write.text) for write in batch)
            except topkd.UnavailableError:
                self.failures["write"] += 1
                for place in places:
                    ids[place] = next(fresh)
                continue
            for write in batch:
                write.acknowledged = time.monotonic()
            self.read(name, collection, chance, batch[0].id)

    def keep_reading(self, name):
        collection, chance = self.connect(name)
        while not self.stopping.wait(READ_PAUSE):
            self.read(name, collection, chance, chance.choice(self.writes).id if self.writes else "none")

    def read(self, name, collection, chance, id):
        kind = chance.choice(["search", "search", "search", "list", "count", "get"])
        subject, k = id if kind == "get" else chance.choice(PATTERNS), math.inf
        start, is_complete = time.monotonic(), True
        try:
            if kind == "search":
                k = chance.choice([1, 5, 20, 5000])
                found = collection.search(subject, k, allow_partial=chance.random() < 0.3)
                answer, is_complete = [(hit.id, hit.count) for hit in found], not found.missing_shards
            elif kind == "list":
                # A list that resumes may miss or repeat what changed meanwhile, so only its start is taken.
                k, hits = 3, collection.list(subject)
                answer = [(hit.id, hit.count) for _, hit in zip(range(k), hits, strict=False)]
            elif kind == "count":
                totals = collection.count(subject)
                answer = (totals.occurrences, totals.documents)
            else:
                text = collection.get(subject)
                answer = text and text.decode()
        except topkd.UnavailableError:
            self.failures["read"] += 1
            return
        self.reads.append(Read(name, kind, subject, k, start, time.monotonic(), answer, is_complete))
