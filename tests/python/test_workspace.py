"""Crates without unit tests or doctests turn them off, to spare the build. That must hide no test."""

import json
import re
from pathlib import Path

from containers.docker import ROOT, run

# A block of code in a doc comment, and its language.
DOC_BLOCK = re.compile(r"^ *//[/!] ```(.*)\n(?:.*\n)*? *//[/!] ```$", re.MULTILINE)


def sources(target, siblings):
    """The files under a target's folder; for a binary beside a library, only its main file."""
    root = Path(target["src_path"])
    if target["kind"] == ["bin"] and any(Path(it["src_path"]) == root.with_name("lib.rs") for it in siblings):
        return [root]
    return sorted(root.parent.rglob("*.rs"))


def test_no_target_that_is_not_tested_has_tests():
    metadata = json.loads(run("cargo", "metadata", "--no-deps", "--format-version=1", cwd=ROOT))
    hidden = []
    for package in metadata["packages"]:
        for target in (it for it in package["targets"] if it["kind"] in (["lib"], ["bin"])):
            for file in sources(target, package["targets"]):
                text = file.read_text()
                if not target["test"] and re.search(r"#\[(tokio::)?test\b", text):
                    hidden.append(f"{file} has tests: remove `test = false` from its Cargo.toml")
                has_doctest = any(not it.startswith(("text", "sh", "json")) for it in DOC_BLOCK.findall(text))
                if target["kind"] == ["lib"] and not target["doctest"] and has_doctest:
                    hidden.append(f"{file} has a doctest: remove `doctest = false` from its Cargo.toml")
    assert hidden == []
