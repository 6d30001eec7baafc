"""The package installs, and its README's example runs and passes mypy."""

import re
import shutil
import sys

import pytest

from containers.docker import ROOT, run


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_typed_and_works(source, url, tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(
        ROOT / "client/python", checkout / "client/python", ignore=shutil.ignore_patterns("__pycache__")
    )
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, checkout / "client/python")
        [requirement] = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], [*identity, "commit", "--message=all"]):
            run("git", *step, cwd=checkout)
        requirement = f"git+file://{checkout}#subdirectory=client/python"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", requirement)

    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "client/python/README.md").read_text(), re.DOTALL)
    (tmp_path / "example.py").write_text(example.replace("http://127.0.0.1:7700", url))
    printed = "2 a banana\n1 b Bandana\n1\nb'banana'\nb 1 b'Bandana' ((0, 4),)\n"
    assert run(python, "-I", "example.py", cwd=tmp_path) == printed
    run("mypy", "--strict", "--python-executable", python, "example.py", cwd=tmp_path)
