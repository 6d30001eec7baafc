"""Records what scripts can rely on: each command's flags, and the keys and types of all JSON answers.

`released_interface.json` is this program's output for the binaries of the release:

    git worktree add /tmp/release 470d5a4
    (cd /tmp/release && PATH=$(scripts/tools):$PATH cargo build --locked --workspace)
    CARGO_TARGET_DIR=/tmp/release/target PYTHONPATH=tests python tests/python/interface.py

Its `topkd` was the release's; the two servers, of which it holds only flags, were a later build in which
no flag had changed. Never record it again to make a test pass.
"""

import json
import re
import sys
import tempfile
import urllib.error
import urllib.request
from collections import defaultdict
from pathlib import Path

from containers.docker import run
from servers import BINARIES, serve

DOCUMENTS = (
    '{"id": "a", "text": "banana", "weight": 1.5}\n'
    '{"id": "b", "text_base64": "YW5h/w==", "weight": 0.5}\n'
    '{"id": "c", "text": "cherry", "weight": 0.5}\n'
)
TYPES = {str: "string", bool: "boolean", int: "integer", float: "number", type(None): "null"}


def keys_of(value, path=""):
    """The path and type of each leaf, such as `.hits[].id: string`."""
    if isinstance(value, dict):
        # The names of an index's components are data, which a new format may change.
        is_map = path.endswith(".components")
        return {key for name, it in value.items() for key in keys_of(it, f"{path}.{'*' if is_map else name}")}
    if isinstance(value, list):
        return {f"{path}: list"} | {key for it in value for key in keys_of(it, f"{path}[]")}
    return {f"{path}: {TYPES[type(value)]}"}


def keys_of_lines(text):
    return {key for line in text.splitlines() for key in keys_of(json.loads(line))}


def flags_of(*command):
    """Each flag with its short form, whether it takes a value, and each variable."""
    text = run(BINARIES / command[0], *command[1:], "-h")
    found = set(re.findall(r"\[env:\s+(\w+)=", text))
    for short, long, value in re.findall(r"^ {2,6}(?:(-\w)(?:, )?)?(--[\w-]+)?( <)?", text, re.MULTILINE):
        found |= {f"{flag} VALUE" if value else flag for flag in (short, long) if flag}
    return found


def flags():
    listed = run(BINARIES / "topkd", "-h").split("Commands:\n")[1].split("\n\n")[0]
    names = set(re.findall(r"^  (\w+)", listed, re.MULTILINE)) - {"help"}
    commands = [["topkd"], ["topkd-shard"], ["topkd-coordinator"], *(["topkd", name] for name in names)]
    return {f"flags of {' '.join(command)}": flags_of(*command) for command in commands}


def command_keys(folder, root, kind):
    """Runs each command with --json on collections under `root`, a directory or a server's URL."""
    (folder / "documents.jsonl").write_text(DOCUMENTS)
    (folder / "patterns").write_text("ana\nkiwi\n")
    (folder / "hex").write_text("61ff\n")
    is_server = root.startswith("http")
    found = defaultdict(set)
    for ranking in ("count", "bm25", "weight"):
        target = f"{root}/{ranking}"
        for call in [
            f"index {target} documents.jsonl --ranking {ranking}",
            f"search {target} ana --snippets=1",
            f"search {target} --patterns patterns",
            f"search {target} --patterns hex --hex",
            f"count {target} ana",
            f"count {target} --patterns patterns",
            f"list {target} ana",
            *(f"{it} {target} ana --allow-partial" for it in ("search", "count", "list") if is_server),
            f"export {target}",
            f"delete {target} c",
            f"stats {target}",
            f"verify {target}",
            f"bench {target} --patterns patterns",
            f"compact {target}",
            f"collections {root}",
            *([f"status {root}"] if is_server else []),
            f"drop {target} --yes",
        ]:
            arguments = call.split()
            printed = run(BINARIES / "topkd", "--json", *arguments, cwd=folder)
            found[f"keys of topkd {arguments[0]} on a {kind}"] |= keys_of_lines(printed)
    return found


def http_keys(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    conditions = {"or": ["x"], "and": ["a"], "not": [{"base64": "eQ=="}], "prefix": "", "ignore_case": True}
    counting = conditions | {"both_strands": False, "allow_partial": True}
    searching = counting | {"k": 5, "offset": 0, "snippets": 1}
    found = defaultdict(set)
    for ranking in ("count", "bm25", "weight"):
        settings = {"ranking": ranking, "layout": "small", "shards": 2, "replicas": 1, "if_missing": True}
        for route, body in [
            ("PUT /collections/NAME", settings | ({"average_length": 5.5} if ranking == "bm25" else {})),
            ("POST /collections/NAME/documents", DOCUMENTS),
            ("GET /collections/NAME/documents", None),
            ("GET /collections/NAME/document?id=absent", None),
            ("GET /collections/NAME/search?pattern=ana&snippets=1", None),
            ("POST /collections/NAME/search", searching | {"pattern": "ana"}),
            ("POST /collections/NAME/search/batch", searching | {"patterns": ["ana"]}),
            ("GET /collections/NAME/count?pattern=ana", None),
            ("POST /collections/NAME/count", counting | {"pattern": "ana"}),
            ("POST /collections/NAME/count/batch", counting | {"patterns": ["ana"]}),
            ("GET /collections/NAME/list?pattern=ana", None),
            ("POST /collections/NAME/list", counting | {"pattern": "ana", "min_count": 1}),
            ("POST /collections/NAME/delete", {"ids": ["c"]}),
            ("POST /collections/NAME/verify", None),
            ("POST /collections/NAME/compact", None),
            ("GET /collections/NAME", None),
            ("GET /collections", None),
            ("GET /status", None),
            ("DELETE /collections/NAME", None),
        ]:
            method, path = route.replace("NAME", ranking).split()
            data = (json.dumps(body) if isinstance(body, dict) else body or "").encode()
            request = urllib.request.Request(f"{url}/v1{path}", data or None, method=method)
            try:
                response = opener.open(request, timeout=90)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                keys = keys_of_lines(response.read().decode())
                found[f"keys of {route}"] |= keys | {f"status {response.status}"}
    return found


def record(folder):
    with serve(folder) as server:
        found = flags() | command_keys(folder, "local", "directory")
        found |= command_keys(folder, server.url, "server") | http_keys(server.url)
    return {name: sorted(items) for name, items in sorted(found.items())}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            f"  {json.dumps(name)}: {json.dumps(items)}" for name, items in record(Path(scratch)).items()
        ]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
