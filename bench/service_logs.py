"""Makes up the log of a fleet of services: a few dozen kinds of message, with values that vary."""

import random
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import accumulate

START = datetime(2025, 3, 1, tzinfo=UTC)
MEAN_GAP_MS = 8
LINES_PER_BATCH = 50_000

# Each message with its share of the lines. A name in braces is one of `fields`.
MESSAGES = {
    'INFO web-{host} nginx: {ip} "GET /api/{noun}/{id}" {status} {bytes} {ms}ms': 200,
    'INFO web-{host} nginx: {ip} "POST /api/{noun}" {status} {bytes} {ms}ms': 70,
    'INFO web-{host} nginx: {ip} "GET /static/{short}.js" 200 {bytes}': 60,
    "INFO api-{host} {noun}: request done trace={trace} user={user} took={ms}ms": 150,
    "DEBUG api-{host} {noun}: cache hit key={noun}:{id} ttl={ms}s": 90,
    "DEBUG api-{host} {noun}: cache miss key={noun}:{id}, reading replica {host}": 30,
    "WARN api-{host} {noun}: retry {small} of 9 for trace={trace}: {error}": 12,
    "ERROR api-{host} {noun}: request failed trace={trace}: {error}": 5,
    "INFO auth-{host} login: session {short} opened for {user} from {ip}": 40,
    "WARN auth-{host} login: wrong password for {user} from {ip}": 6,
    "INFO db-{host} postgres[{pid}]: duration: {ms} ms SELECT * FROM {noun} WHERE id={id}": 50,
    "INFO db-{host} postgres[{pid}]: checkpoint complete: wrote {bytes} buffers": 3,
    "ERROR db-{host} postgres[{pid}]: deadlock detected on relation {noun}": 0.2,
    "INFO queue-{host} kafka: committed offset {id} of {noun}-{small} in {ms}ms": 70,
    "WARN queue-{host} kafka: consumer {short} lags by {bytes} on {noun}-{small}": 4,
    "INFO job-{host} worker[{pid}]: job {trace} sync_{noun} finished in {ms}ms": 50,
    "ERROR job-{host} worker[{pid}]: job {trace} gave up: {error}": 1,
    "INFO pay-{host} billing: charged {user} {ms}.{small}0 EUR for order {id}": 20,
    "INFO mail-{host} postfix[{pid}]: {short}: to=<{user}@example.com> status=sent": 15,
    "INFO node-{host} kubelet: readiness probe passed for pod {noun}-{short}": 35,
    "WARN node-{host} kubelet: back-off restarting container {noun}-{short}": 1,
    "INFO node-{host} sshd[{pid}]: Accepted publickey for {user} from {ip}": 2,
    "ERROR node-{host} kernel: Out of memory: Killed process {pid} ({noun})": 0.02,
}
NOUNS = "orders users items carts search prices stock reviews invoices coupons returns images"
ERRORS = [
    "timed out",
    "connection reset",
    "connection refused",
    "too many requests",
    "broken pipe",
    "no route to host",
    "certificate expired",
]

# Draws so many values. Whole columns at a time are several times faster than single values.
Field = Callable[[int], list[str]]


def fields(rng: random.Random) -> dict[str, Field]:
    def zipf(values: list[str], exponent: float = 1) -> Field:
        weights = list(accumulate(rank**-exponent for rank in range(1, len(values) + 1)))
        return lambda count: rng.choices(values, cum_weights=weights, k=count)

    def uniform(values: list[str]) -> Field:
        return lambda count: rng.choices(values, k=count)

    def log_normal(mu: float, sigma: float) -> Field:
        return uniform([str(round(rng.lognormvariate(mu, sigma))) for _ in range(50_000)])

    def user() -> str:
        syllables = (rng.choice("bdfghjklmnprstvz") + rng.choice("aeiou") for _ in range(rng.randint(2, 4)))
        return "".join(syllables) + str(rng.randrange(100))

    def address() -> str:
        return f"10.{rng.randrange(256)}.{rng.randrange(256)}.{rng.randrange(1, 255)}"

    return {
        "bytes": log_normal(8, 1.5),
        "error": zipf(ERRORS),
        "host": uniform([f"{number:02}" for number in range(1, 25)]),
        "id": lambda count: [str(rng.getrandbits(23)) for _ in range(count)],
        "ip": zipf([address() for _ in range(100_000)]),
        "ms": log_normal(3, 1.2),
        "noun": zipf(NOUNS.split()),
        "pid": zipf([str(rng.randrange(300, 65_536)) for _ in range(2000)]),
        "short": zipf([f"{rng.getrandbits(32):08x}" for _ in range(20_000)]),
        "small": zipf(list("123456789")),
        "status": zipf(["200", "304", "201", "404", "401", "500", "503"], 3),
        "trace": lambda count: [f"{rng.getrandbits(48):012x}" for _ in range(count)],
        "user": zipf([user() for _ in range(200_000)]),
    }


@lru_cache(maxsize=1)
def timestamp(second: int) -> str:
    return f"{START + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S}"


def lines(count: int) -> Iterator[str]:
    """The same lines on every call, in order of time, each with its line feed."""
    rng = random.Random(1)
    draw = fields(rng)

    def endless(message: str) -> Iterator[str]:
        template = re.sub(r"\{\w+\}", "%s", message)
        names = re.findall(r"\{(\w+)\}", message)
        while True:
            columns = [draw[name](1000) for name in names]
            yield from (template % values for values in zip(*columns, strict=True))

    sources = [endless(message) for message in MESSAGES]
    now_ms = 0
    for done in range(0, count, LINES_PER_BATCH):
        for source in rng.choices(sources, list(MESSAGES.values()), k=min(LINES_PER_BATCH, count - done)):
            now_ms += int(rng.random() * (2 * MEAN_GAP_MS + 1))
            yield f"{timestamp(now_ms // 1000)}.{now_ms % 1000:03}Z {next(source)}\n"
