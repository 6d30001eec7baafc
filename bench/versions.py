"""The two versions of topkd that the benchmark compares, and how to get their binaries."""

import hashlib
import shutil
import subprocess
from functools import cache, cached_property
from pathlib import Path

from workload import BENCH, WORK

RELEASE_COMMIT = "470d5a4"
REPOSITORY = BENCH.parent


class Version:
    """The working tree's topkd. Each binary is built when it is first needed, unless it was given."""

    name = "today"

    def __init__(self) -> None:
        self.given_driver: Path | None = None
        self.given_command: Path | None = None

    def source(self) -> Path:
        return REPOSITORY

    @property
    def folder(self) -> Path:
        """Where its indexes are kept."""
        folder = WORK / self.name
        folder.mkdir(exist_ok=True)
        return folder

    @cached_property
    def driver(self) -> Path:
        """`topkd-bench`, which needs only the index crate."""
        return self.given_driver or self.cargo_build("topkd-bench")

    @cached_property
    def command(self) -> Path:
        """`topkd`."""
        return self.given_command or self.cargo_build("topkd")

    def cargo_build(self, package: str) -> Path:
        source = self.source()
        arguments = ["--release", "--locked", "--package", package, "--target-dir", "target"]
        subprocess.run(["cargo", "build", *arguments], cwd=source, check=True)
        return source / "target/release" / package


class Release(Version):
    """The release, from git's history, with the working tree's driver in place of its own."""

    name = "release"

    def source(self) -> Path:
        source = WORK / f"source-{RELEASE_COMMIT}"
        if not source.exists():
            partial = source.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            archive = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=REPOSITORY)
            subprocess.run(["tar", "-x"], input=archive, cwd=partial, check=True)
            partial.rename(source)
        files = {path.name: path for path in [*BENCH.glob("src/*.rs"), *BENCH.glob("release/*.rs")]}
        for name, path in files.items():
            copy = source / "bench/src" / name
            # Cargo goes by a file's time, so an unchanged file is left alone.
            if not copy.exists() or copy.read_bytes() != path.read_bytes():
                shutil.copyfile(path, copy)
        return source


@cache
def fingerprint(binary: Path) -> str:
    return hashlib.sha256(binary.read_bytes()).hexdigest()


TODAY = Version()
RELEASE = Release()
VERSIONS = [RELEASE, TODAY]


def in_turns(turn: int) -> list[Version]:
    """Both versions, in an order that alternates so that neither always goes first."""
    return VERSIONS[::-1] if turn % 2 else VERSIONS
