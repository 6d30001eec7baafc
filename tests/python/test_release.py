"""Programs written against the release keep working.

The Rust client's side of that is tests/cluster/released_program.rs, and what the release stored is
cli/tests/format-1.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import interface
from containers.docker import ROOT, run
from servers import BINARIES

RELEASE = "470d5a4"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The release's files, from git's history."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", f"--output={folder}/files.tar", RELEASE]
    archived = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert archived.returncode == 0, (
        f"these tests need the release, commit {RELEASE}, in git's history; "
        f"in a shallow clone, run `git fetch --unshallow`\n{archived.stderr}"
    )
    run("tar", "--extract", "--file=files.tar", cwd=folder)
    return folder


def breaking_changes(new, old, rules, tmp_path):
    config = json.dumps({"version": "v2", "breaking": rules})
    command = ["buf", "breaking", ".", f"--against={old}", f"--config={config}"]
    variables = os.environ | {"BUF_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(command, cwd=new, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 100), done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "rules, file, field",
    [
        # Generated code must go on compiling.
        ({"use": ["FILE"], "ignore": ["topkd/shard"]}, "topkd/v1/topkd.proto", "string collection = 1;"),
        # This one is internal, but servers of two releases meet during an upgrade.
        ({"use": ["WIRE"], "ignore": ["topkd/v1"]}, "topkd/shard/v1/shard.proto", "bytes pattern = "),
    ],
    ids=["topkd.v1", "topkd.shard.v1"],
)
def test_the_protocol_has_no_breaking_change_and_one_would_show(release, rules, file, field, tmp_path):
    assert breaking_changes(ROOT / "proto", release / "proto", rules, tmp_path) == ""

    changed = shutil.copytree(release / "proto", tmp_path / "changed")
    text = (changed / file).read_text()
    (changed / file).write_text(text.replace(field, f"double {field.split(' ', 1)[1]}", 1))
    assert "changed type" in breaking_changes(changed, release / "proto", rules, tmp_path)


@pytest.mark.parametrize("client", ["the release's", "today's"])
def test_the_releases_python_tests_pass_against_todays_server(release, client, tmp_path):
    """With the release's client they hold the server to its promise, and with today's, that client."""
    checkout = shutil.copytree(release, tmp_path / "checkout")
    if client == "today's":
        shutil.rmtree(checkout / "client/python/src")
        shutil.copytree(ROOT / "client/python/src", checkout / "client/python/src")
    variables = os.environ | {"CARGO_TARGET_DIR": str(BINARIES.parent), "PYTHONPATH": ""}
    tests = ["tests/python/test_client.py", f"--basetemp={tmp_path}/scratch"]
    if client == "today's":
        # Today's own copies of these slow ones already run with it.
        tests += ["-k", "not large_documents and not another_server"]
    run(sys.executable, "-m", "pytest", *tests, cwd=checkout, env=variables)


def test_every_released_flag_and_json_key_is_still_there(tmp_path):
    released = json.loads(Path(__file__).with_name("released_interface.json").read_text())
    today = interface.record(tmp_path)
    lost = {name: set(items) - set(today.get(name, [])) for name, items in released.items()}
    assert len(released) > 50 and all(released.values())
    assert {name: items for name, items in lost.items() if items} == {}
