"""The production overlay's certificates and tokens, made as the manual says."""

import re

from .docker import ROOT, run


def commands():
    """The block of docs/deploy.md that makes the files."""
    page = (ROOT / "docs/deploy.md").read_text()
    [block] = [it for it in re.findall(r"```sh\n(.*?)```", page, re.DOTALL) if "scripts/certificates" in it]
    return block


def make_secrets(folder):
    """Runs the commands in `folder`. Gives the folder of each secret, by its name."""
    (folder / "scripts").symlink_to(ROOT / "scripts")
    run("bash", "-euc", commands(), cwd=folder)
    run("chmod", "-R", "a+rX", folder / "secrets")
    return {path.name: path for path in folder.glob("secrets/**/*topkd*")}
