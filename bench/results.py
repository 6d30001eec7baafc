"""Keeps each part's figures, and each index's record, from one run to the next."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from versions import fingerprint
from workload import WORK

Json = dict[str, Any]

FOLDER = WORK / "results"

# Names this run in everything that it measures.
RUN = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}"


def path(part: str, corpus: str | None) -> Path:
    return FOLDER / (f"{part}.{corpus}.json" if corpus else f"{part}.json")


def save(part: str, corpus: str | None, figures: Json) -> Json:
    """Returns the figures as they are saved, with the name of this run."""
    figures = figures | {"run": RUN}
    FOLDER.mkdir(exist_ok=True)
    path(part, corpus).write_text(json.dumps(figures))
    return figures


def load(part: str, corpus: str | None) -> Json | None:
    file = path(part, corpus)
    return dict(json.loads(file.read_text())) if file.exists() else None


def build_once(index: Path, binary: Path, source: Path, build: Callable[[], Json], *, again: bool) -> Json:
    """What `build` reports. It runs only if `index` was not made by this binary from this source."""
    file = index.with_name(index.name + ".json")
    origin = [fingerprint(binary), source.stat().st_mtime_ns]
    if again or not (index.exists() and file.exists()) or json.loads(file.read_text())["origin"] != origin:
        # An interrupted build must not leave the old record beside a new index.
        file.unlink(missing_ok=True)
        file.write_text(json.dumps(build() | {"origin": origin, "run": RUN}))
    return dict(json.loads(file.read_text()))
