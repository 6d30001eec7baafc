"""`topkd mcp`, through the protocol's own Python client."""

import asyncio
import json
import re
import subprocess

import pytest
from mcp import ClientSession, MCPError, StdioServerParameters, stdio_client

from containers.docker import ROOT
from servers import BINARIES

TOPKD = str(BINARIES / "topkd")
FILES = {
    "src/a.c": "int a;\nspin_lock(a);\n\tspin_unlock(a);\nspin_lock(b);\n",
    "src/b.h": "mutex_lock(m);\n",
    "many.txt": "".join(f"needle {number} {'=' * 200}\n" for number in range(3000)),
    "long.txt": "é" * 10_000 + "\x1bpin" + "é" * 10_000,
}


def index(target, files):
    lines = "".join(json.dumps({"id": id, "text": text}) + "\n" for id, text in files.items())
    subprocess.run([TOPKD, "index", target, "-"], input=lines.encode(), check=True, capture_output=True)
    return str(target)


def talk(arguments, conversation):
    async def run():
        parameters = StdioServerParameters(command=TOPKD, args=arguments)
        async with stdio_client(parameters) as streams, ClientSession(*streams) as session:
            await session.initialize()

            async def call(tool, fails=False, **arguments):
                result = await session.call_tool(tool, arguments)
                [content] = result.content
                assert bool(result.is_error) == fails, content.text
                assert len(content.text.encode()) < 25_000
                return content.text

            await conversation(session, call)

    asyncio.run(asyncio.wait_for(run(), 120))


@pytest.fixture(params=["directory", "server"])
def code(request, tmp_path, url):
    target = tmp_path / "code.idx" if request.param == "directory" else f"{url}/mcp-{tmp_path.name}"
    return index(target, FILES)


def test_the_documented_configuration_serves_four_tools_that_read(code):
    [block] = re.findall(r"```json\n(.*?)```", (ROOT / "docs/grep.md").read_text(), re.DOTALL)
    configured = json.loads(block)["mcpServers"]["topkd"]

    async def conversation(session, call):
        tools = (await session.list_tools()).tools
        assert [tool.name for tool in tools] == ["search", "grep", "count", "get"]
        assert all(tool.annotations.read_only_hint for tool in tools)

        found = await call("search", pattern=r"\w+_lock\(", regex=True, snippets=1)
        assert found == "src/a.c (2)\n  2: spin_lock(a);\nsrc/b.h (1)\n  1: mutex_lock(m);\n"
        assert "offset 1" in await call("search", pattern="_lock", k=1)
        assert (
            await call("count", pattern="LOCK", ignore_case=True, glob=["*.c"]) == "3 occurrences in 1 file"
        )
        lines = await call("grep", pattern="unlock", context=1, paths=["src"])
        assert lines == "src/a.c-2-spin_lock(a);\nsrc/a.c:3:\tspin_unlock(a);\nsrc/a.c-4-spin_lock(b);\n"
        assert await call("grep", pattern="k(", fixed_strings=True, files_only=True) == "src/a.c\nsrc/b.h\n"
        assert await call("grep", pattern="nowhere") == "[no match]"
        part = await call("get", id="src/a.c", line=2, limit=1)
        assert part == "2: spin_lock(a);\n[the file goes on at line 3]"

        index(code, {"new.c": "fresh\n"})
        assert await call("grep", pattern="fresh") == "new.c:1:fresh\n"

    talk([*configured["args"][:-1], code], conversation)


def test_long_answers_come_in_pages_that_lose_nothing(code):
    async def conversation(session, call):
        first = await call("grep", pattern="needle", limit=10**9)
        offset = int(re.search(r"offset (\d+)\]$", first)[1])
        assert first.count("\n") == offset > 50
        assert (await call("grep", pattern="needle", offset=offset)).startswith(f"many.txt:{offset + 1}:")

        assert re.fullmatch(
            r"long\.txt:1:…é+\\x1bpiné+…\n", await call("grep", pattern="pin", paths=["long.txt"])
        )
        text, column = "", "0"
        while column:
            page = await call("get", id="long.txt", column=int(column))
            text += page.splitlines()[0].removeprefix("1: ")
            column = re.search(r"column (\d+)\]$|$(?!\n)", page)[1]
        assert text == FILES["long.txt"].replace("\x1b", r"\x1b")

    talk(["mcp", code], conversation)


def test_a_wrong_call_is_explained_and_the_next_one_works(tmp_path):
    targets = [index(tmp_path / name, {name: "plum"}) for name in ("one", "two")]

    async def conversation(session, call):
        assert "one, two" in await call("count", fails=True, pattern="plum")
        assert "one, two" in await call("count", fails=True, pattern="plum", collection="../one")
        assert "unclosed group" in await call("grep", fails=True, pattern="(", collection="one")
        assert "regexp" in await call("search", fails=True, pattern="p", regexp=True, collection="one")
        assert "no file" in await call("get", fails=True, id="two", collection="one")
        with pytest.raises(MCPError, match="no tool"):
            await session.call_tool("delete", {"id": "one", "collection": "one"})
        assert await call("get", id="two", collection="two") == "1: plum\n"

    talk(["mcp", *targets], conversation)

    refused = subprocess.run([TOPKD, "mcp", tmp_path / "none"], capture_output=True, text=True, check=False)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "does not exist" in refused.stderr
