"""Builds the shipped Dockerfiles, on bases that are made from this machine's Debian packages."""

import functools
import hashlib
import os
import re
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

from .docker import ROOT, TOOLS_IMAGE, docker, run

IMAGE, ETCD_IMAGE = "topkd-test", "topkd-test-etcd"
SHELL = ["base-files", "bash", "dash", "coreutils", "libgcc-s1"]
UNNEEDED = re.compile(r"/usr/share/(doc|man|locale|info|perl)|/usr/lib/[^/]+/(gconv|perl)")
PATH = "ENV PATH=/usr/local/cargo/bin:/usr/local/bin:/usr/sbin:/usr/bin"
# With TOPKD_QUICK_IMAGE=1, the builder optimises only what the tests' own build does.
IS_QUICK = os.environ.get("TOPKD_QUICK_IMAGE") == "1"
QUICK_PROFILE = Path(__file__).with_name("quick-profile.toml")


def quick_profile():
    """QUICK_PROFILE, which also has to undo each level that Cargo.toml gives a single package."""
    manifest = tomllib.loads((ROOT / "Cargo.toml").read_text())
    packages = manifest["profile"]["release"]["package"].keys() - {"*"}
    path = ROOT / "target/quick-profile.toml"
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        QUICK_PROFILE.read_text() + "".join(f"{name}.opt-level = 0\n" for name in sorted(packages))
    )
    return path


def files_of(packages):
    """Those of the packages and of all that they depend on, as far as it is installed."""
    listed = run(
        "dpkg-query", "--show", "--showformat=${Package}\t${binary:Package}\t${Depends},${Pre-Depends}\n"
    )
    installed = {name: rest for name, *rest in (line.split("\t") for line in listed.splitlines())}
    wanted, waiting = set(), list(packages)
    while waiting:
        if (name := waiting.pop()) in installed and name not in wanted:
            wanted.add(name)
            waiting += re.findall(r"(?:^|[,|])\s*([\w.+-]+)", installed[name][1])
    assert wanted >= set(packages), f"the bases need the Debian packages {packages}"
    paths = run("dpkg-query", "--listfiles", *(installed[name][0] for name in wanted)).splitlines()
    files = (Path(path) for path in paths if path.startswith("/") and not UNNEEDED.match(path))
    return {file.parent.resolve() / file.name: file for file in files if file.is_symlink() or file.is_file()}


def make_base(name, contents, *settings):
    """An image of `contents`, which gives the source of each path in it. One that exists is kept."""
    if docker("images", "--quiet", name):
        return name
    changes = [f"--change={setting}" for setting in (PATH, *settings)]
    command = ["docker", "import", *changes, "-", name]
    links = {link: link for link in ("/bin", "/sbin", "/lib", "/lib64") if os.path.islink(link)}
    files = links | {str(path): source for path, source in contents().items()}
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as importer,
        tarfile.open(fileobj=importer.stdin, mode="w|") as archive,
    ):
        archive.add("/tmp", recursive=False)
        for path, source in files.items():
            archive.add(source, path)
    assert importer.returncode == 0
    return name


def installed_program(name):
    """The program itself, where a wheel puts a script that starts it on the PATH."""
    [program] = [it for it in Path(sys.prefix, "lib").rglob(name) if it.is_file()]
    return program


def builder_contents():
    toolchain = Path(run("rustc", "--print", "sysroot", cwd=ROOT).strip())
    registry = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"), "registry")
    protoc = installed_program("protoc").parents[1]
    return files_of([*SHELL, "gcc", "libc6-dev"]) | {
        **({"/usr/local/cargo/config.toml": quick_profile()} if IS_QUICK else {}),
        "/usr/bin/cc": "/usr/bin/gcc",
        "/etc/ssl/certs/ca-certificates.crt": "/etc/ssl/certs/ca-certificates.crt",
        "/usr/local/bin/protoc": protoc / "bin/protoc",
        "/usr/local/include": protoc / "include",
        **{f"/usr/local/cargo/{part}": toolchain / part for part in ("bin", "lib")},
        **{f"/usr/local/cargo/registry/{part}": registry / part for part in ("index", "cache")},
    }


@functools.cache
def bases():
    """The arguments of the Dockerfiles. The builder has the crates of Cargo.lock, and needs no network."""
    run("cargo", "fetch", "--locked", cwd=ROOT)
    inputs = [ROOT / "Cargo.lock", *([quick_profile()] if IS_QUICK else [])]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()[:12]
    make_base(TOOLS_IMAGE, dict)
    cargo = "ENV CARGO_HOME=/usr/local/cargo CARGO_NET_OFFLINE=true"
    return {
        "BUILD_IMAGE": make_base(f"topkd-test-builder:{version}", builder_contents, cargo),
        "RUNTIME_IMAGE": make_base("topkd-test-runtime", lambda: files_of(SHELL)),
        "ETCD_BASE_IMAGE": make_base(
            "topkd-test-etcd-base", lambda: files_of(SHELL) | {"/usr/bin/etcd": installed_program("etcd")}
        ),
    }


def build_etcd():
    argument = f"--build-arg=ETCD_BASE_IMAGE={bases()['ETCD_BASE_IMAGE']}"
    docker("build", f"--tag={ETCD_IMAGE}", "--file=deploy/etcd.Dockerfile", argument, "deploy", cwd=ROOT)


@functools.cache
def build():
    build_etcd()
    arguments = [f"--build-arg={name}={bases()[name]}" for name in ("BUILD_IMAGE", "RUNTIME_IMAGE")]
    docker("build", f"--tag={IMAGE}", "--file=deploy/Dockerfile", *arguments, ".", cwd=ROOT)
