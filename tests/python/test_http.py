"""The JSON API as curl meets it. Every answer is checked against the OpenAPI description."""

import gzip
import http.client
import json
import os
import re
import signal
import socket
import subprocess
from collections.abc import Iterator
from urllib.parse import quote, urlsplit

import jsonschema
import openapi_spec_validator
import pytest

import topkd
from containers.docker import eventually
from servers import BINARIES, READ, WRITE, serve

# The server generates its description, so these are filled in once one is running.
SPEC, OPERATIONS = {}, set()


@pytest.fixture(scope="module", autouse=True)
def description(url):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", "/openapi.json")
    SPEC.update(json.load(connection.getresponse()))
    OPERATIONS.update((method.upper(), path) for path, item in SPEC["paths"].items() for method in item)


def resolved(node):
    return (
        SPEC["components"][node["$ref"].split("/")[2]][node["$ref"].split("/")[3]] if "$ref" in node else node
    )


def closed(schema):
    """A copy in which an object may have only the fields that are described."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    copy = {key: closed(value) for key, value in resolved(schema).items()}
    return {"additionalProperties": False} | copy if "properties" in copy else copy


def call(url, method, target, body=None, **headers):
    """The status, and the answer: a value, a list of lines, or bytes."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request(method, target, json.dumps(body) if isinstance(body, dict) else body, headers)
    response = connection.getresponse()
    kind, answer = response.getheader("content-type"), response.read()
    assert response.getheader("x-content-type-options") == "nosniff"
    assert not response.getheader("access-control-allow-origin")

    path = re.sub(r"^(/v1/collections)/[^/]+", r"\1/{name}", target.split("?")[0])
    described = {"default": SPEC["components"]["responses"]["Error"]}
    if (method, path) in OPERATIONS:
        described = SPEC["paths"][path][method.lower()]["responses"]
    content = resolved(described[str(response.status) if response.status < 300 else "default"])["content"][
        kind
    ]
    if kind == "application/octet-stream":
        return response.status, answer
    values = [json.loads(line) for line in answer.splitlines()]
    for value in values:
        jsonschema.validate(value, closed(content["schema"]))
    return response.status, values if kind == "application/x-ndjson" else values[0]


def refusal(*arguments, **headers):
    status, answer = call(*arguments, **headers)
    return f"{status} {answer['error']['code']}: {answer['error']['message']}"


def test_the_description_is_valid_and_has_every_method_of_its_routes(url):
    openapi_spec_validator.validate(SPEC)
    for path in SPEC["paths"]:
        for method in ("GET", "PUT", "POST", "DELETE", "PATCH"):
            status, _ = call(url, method, path.format(name="-") + "?unknown")
            assert status == (400 if (method, path) in OPERATIONS else 405), (method, path)


def test_each_route_takes_exactly_the_fields_that_are_described(url):
    needed = {"pattern": "a", "patterns": [], "ids": [], "id": "a"}
    for method, path in OPERATIONS - {("POST", "/v1/collections/{name}/documents")}:
        operation, target = SPEC["paths"][path][method.lower()], path.format(name="absent")
        if method == "GET":
            names = {it["name"] for it in operation["parameters"]}
            given = "".join(f"&{name}=a" for name in names & needed.keys())
            said = refusal(url, method, f"{target}?unknown=1{given}")
        else:
            body = operation.get("requestBody")
            names = set(body["content"]["application/json"]["schema"]["properties"] if body else ["none"])
            given = {name: needed[name] for name in names & needed.keys()}
            said = refusal(url, method, target, {"unknown": 1} | given)
        taken = set(said.split("takes: ")[1].split(", "))
        assert taken ^ names <= {"name", "checkpoint"}, (method, path)


def test_every_operation_answers_as_described(url):
    used = set()

    def ok(method, route, body=None, status=200):
        path = route if route.startswith("/v1") else "/v1/collections/{name}" + route
        used.add((method, path.split("?")[0]))
        answer = call(url, method, path.format(name="tour"), body)
        assert answer[0] == status, answer
        return answer[1]

    settings = {"ranking": "bm25", "average_length": 6.5, "shards": 2}
    assert ok("PUT", "", settings, 201) == {"name": "tour", "layout": "compact", "replicas": 1} | settings
    assert ok("PUT", "", {"if_missing": True})["shards"] == 2
    lines = '\ufeff{"id": "a", "text": "ba nana"}\r\n\r\n{"id": "b/c", "text_base64": "/2FuYQ=="}'.encode()
    written = ok("POST", "/documents", lines)
    assert (written["added"], written["text_bytes"]) == (2, 11)
    assert ok("GET", f"?checkpoint={written['checkpoint']}")["documents"] == 2

    found = ok("GET", "/search?pattern=%FFan&or=ba+n&or=zz&snippets=1&ignore_case")
    assert [hit["snippets"] for hit in found["hits"]] == [
        [{"offset": 0, "line": 1, "text": "\ufffdana", "mark": [0, 5]}],
        [{"offset": 0, "line": 1, "text": "ba nana", "mark": [0, 4]}],
    ]
    asked = {"or": ["ba n", "zz"], "snippets": 1, "ignore_case": True, "k": None}
    assert ok("POST", "/search", {"pattern": {"base64": "/2Fu"}} | asked) == found
    assert ok("POST", "/search/batch", {"patterns": ["x", {"base64": "/2Fu"}]} | asked)[1:] == [found]
    totals = {"occurrences": 4, "documents": 2, "missing_shards": []}
    assert ok("GET", "/count?pattern=n&or=b") == ok("POST", "/count", {"pattern": "n", "or": ["b"]}) == totals
    assert ok("POST", "/count/batch", {"patterns": ["n"], "or": ["b"]}) == [totals]
    first, second = ok("GET", "/list?pattern=a")
    assert ok("POST", "/list", {"pattern": "a", "after_id": first["id"], "after_count": first["count"]}) == [
        second
    ]
    *pieces, last = ok("GET", "/grep?pattern=a?n&regex&glob=!*.c&report=lines")
    assert [line for piece in pieces for line in piece["lines"]] == [
        {"number": 1, "offset": 0, "text": "ba nana", "is_context": False, "matches": [[3, 4], [4, 6]]},
        {"number": 1, "offset": 0, "text_base64": "/2FuYQ==", "is_context": False, "matches": [[1, 3]]},
    ]
    assert last["explanation"]["segments"] > 0 and last["missing_shards"] == []
    counted, _ = ok("POST", "/grep", {"pattern": "a", "report": "counts", "after_id": "a"})
    assert (counted["id"], counted["lines"], counted["totals"]["matches"]) == ("b/c", [], 2)
    explained = ok("GET", "/explain?pattern=nan.&regex")
    assert explained == ok("POST", "/explain", {"pattern": "nan.", "regex": True})
    assert ok("GET", "/document?id=b%2Fc") == b"\xffana"
    assert ok("GET", "/documents?after_id=a") == [{"id": "b/c", "text_base64": "/2FuYQ=="}]
    assert ok("POST", "/delete", {"ids": ["a", "z"]})["deleted"] == 1
    assert ok("POST", "/compact").keys() == {"merges", "merged_segments", "removed_files"}
    assert ok("POST", "/verify")["files"] > 2
    assert "tour" in [it["name"] for it in ok("GET", "/v1/collections")["collections"]]
    assert ok("GET", "/v1/status")["members"][0]["state"] == "active"
    assert ok("DELETE", "") == {"dropped": "tour"}
    assert used == OPERATIONS


@pytest.mark.parametrize(
    ("method", "route", "body", "expected"),
    [
        ("GET", "/search", None, "400 .*`pattern` is missing"),
        ("GET", "/search?pattern=", None, "400 .*empty"),
        ("GET", "/search?pattern=a&pattern=b", None, "400 .*more than once"),
        ("GET", "/search?pattern=a&k=99999999999", None, "400 .*`k` must be"),
        ("GET", "/search?pattern=a&k=5000&offset=5001", None, "400 .*at most 10000"),
        ("GET", "/search?pattern=a&snippets=1001", None, "400 .*snippets"),
        ("GET", "/search?pattern=a&prefix=%FF", None, "400 .*UTF-8"),
        ("GET", "/search?pattern=a&checkpoint=1-2", None, "400 .*`checkpoint`"),
        ("GET", "/document?id=absent", None, "404 NOT_FOUND: .*no document"),
        ("GET", "/search?pattern=a(&regex", None, "(?s)400 .*unclosed group"),
        ("GET", "/list?pattern=a(&regex", None, "(?s)400 .*unclosed group"),
        ("GET", "/grep?pattern=a(&regex", None, "(?s)400 .*unclosed group"),
        ("GET", "/grep?pattern=a&report=all", None, "400 .*`report` must be one of lines, counts"),
        ("GET", "/grep?pattern=a&after_line=1", None, "400 .*needs `after_id`"),
        ("GET", "/grep?pattern=a&types=unheard", None, "400 .*unheard"),
        ("GET", "/nothing", None, "404 .*no such route"),
        ("POST", "/search?k=3", {"pattern": "a"}, "400 .*URL"),
        ("POST", "/search", "pattern=a", "400 .*not JSON.*column 1"),
        ("POST", "/search", "[" * 100_000, "400 .*not JSON"),
        ("POST", "/search", {"pattern": "a", "or": "b"}, "400 .*must be a list"),
        ("POST", "/search", {"pattern": "a" * (2**20 + 1)}, "400 .*pattern"),
        ("POST", "/search", {"pattern": "a" * 2**22}, "413 .*4 MiB"),
        ("POST", "/search/batch", {"patterns": ["a", {"base64": "!"}]}, r"400 .*`patterns\[1\]`"),
        ("POST", "/count/batch", {"patterns": ["a"] * 10_001}, "400 .*10000"),
        ("POST", "/documents", '{"id": "a", "text": ""}\n\n{"id": "b"}', '400 .*line 3: no field "text"'),
        ("POST", "/documents", '{"id": "a", "text": ""}\n{"id": "b", text}', "400 .*line 2: .*column"),
        ("POST", "/documents", '["a", ""]', "400 .*line 1: expected a JSON object"),
        ("POST", "/documents", '{"id": "a", "text": "", "weight": -1}', "400 .*line 1: .*weight"),
        ("POST", "/documents", gzip.compress(b'{"id": "a", "text": ""}\n', mtime=0)[:-6], "400 .*gzip"),
        ("PUT", "", {}, "409 ALREADY_EXISTS"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_explained_and_changes_nothing(url, collection, method, route, body, expected):
    assert re.match(expected, refusal(url, method, f"/v1/collections/{collection.name}{route}", body))
    assert collection.stats().documents == 0


@pytest.mark.parametrize(
    "body",
    [
        b'{"id": 7, "text": "plum"}',
        rb'{"id": "a", "text": "\ud83d plum"}',
        gzip.compress(b'{"id": "a", "text": "plum"}', mtime=0),
        b'[{"ID": "a", "Text": "plum", "Weight": "5 kg"}]',
        '{"id": "a", "text": "plum"}'.encode("utf-16"),
        '{"id": "a", "text": "déjà vu à côté"}'.encode("cp1252"),
    ],
    ids=["numeric id", "lone surrogate", "gzip", "array", "utf-16", "cp1252"],
)
def test_an_upload_gives_what_the_command_makes_of_the_same_bytes(url, collection, tmp_path, body):
    command = [BINARIES / "topkd", "index", tmp_path, "-", "--format", "jsonl"]
    remarks = subprocess.run(command, input=body, capture_output=True, check=True).stderr
    exported = subprocess.run([BINARIES / "topkd", "export", tmp_path], capture_output=True, check=True)

    path = f"/v1/collections/{collection.name}/documents"
    status, answer = call(url, "POST", path, body)
    assert (status, answer["added"]) == (200, 1)
    assert ("notices" in answer) == bool(remarks)
    assert call(url, "GET", path)[1] == [json.loads(exported.stdout)]


@pytest.fixture(scope="module")
def url_with_low_limit(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """A server whose readers give a document up at 2 MiB, far below the real limit."""
    with serve(tmp_path_factory.mktemp("limited"), TOPKD_TEST_DOCUMENT_MIB="2") as server:
        yield server.url


def test_an_exported_line_is_read_though_escapes_make_it_six_times_as_long_as_its_text(
    url_with_low_limit: str,
) -> None:
    with topkd.Client(url_with_low_limit) as client:
        collection = client.create("escapes")
        line = b'{"id":"a","text":"' + rb"\u0000" * (2 << 20) + b'"}\n'
        assert call(url_with_low_limit, "POST", "/v1/collections/escapes/documents", line)[0] == 200
        assert collection.get("a") == bytes(2 << 20)


def test_names_cannot_leave_the_store(url):
    for name in ["..", "../outside", "a\0", "é"]:
        assert "not a collection name" in refusal(url, "PUT", f"/v1/collections/{quote(name, safe='')}")


def test_an_upload_that_breaks_off_or_has_an_endless_line_commits_nothing(url_with_low_limit: str) -> None:
    url = url_with_low_limit
    collection = topkd.Client(url).create("endless")

    def upload(length):
        connection = socket.create_connection((urlsplit(url).hostname, urlsplit(url).port))
        head = f"POST /v1/collections/{collection.name}/documents HTTP/1.1\r\nhost: a\r\ncontent-length: {length}"
        connection.sendall(head.encode() + b'\r\n\r\n{"id": "a", "text": "b"}\n')
        return connection

    with upload(1000) as connection:
        connection.shutdown(socket.SHUT_WR)
        assert b" 200 " not in connection.recv(100)
    with upload(2**30) as connection:
        with pytest.raises(ConnectionError):
            for _ in range(500):
                connection.sendall(b"x" * 2**20)
        answer = connection.recv(5000)
        assert b" 413 " in answer and b"line 2: the record is over the limit" in answer
    assert collection.stats().documents == 0


def test_tokens_guard_every_operation(guarded):
    for method, path in OPERATIONS:
        target = path.format(name="fruit") + "?unknown"
        assert call(guarded, method, target)[0] == 401
        assert call(guarded, method, target, authorization=f"Basic {WRITE}")[0] == 401
        reads = method == "GET" or re.search("search|count|list|grep|explain", path)
        assert call(guarded, method, target, authorization=f"Bearer {READ}")[0] == (400 if reads else 403)
        assert call(guarded, method, target, authorization=f"bearer {WRITE}", host="any.example")[0] == 400


def test_other_sites_and_strange_host_names_are_refused(url, collection):
    target = f"/v1/collections/{collection.name}"
    for headers in [{"origin": "http://other.example"}, {"origin": "null"}, {"sec_fetch_site": "same-site"}]:
        assert "another site" in refusal(url, "DELETE", target, **headers)
    assert "--allow-host" in refusal(url, "GET", target, host="rebound.example:7700")
    assert call(url, "GET", target, origin=url)[0] == 200


def test_a_missing_shard_is_named_and_a_broken_stream_is_no_success(real_cluster):
    url, path = real_cluster.url, "/v1/collections/c"
    collection = topkd.Client(url).create("c", shards=8, replicas=1)
    collection.index((f"{number:05}".ljust(4000, "i"), "q") for number in range(12_000))
    command = ["curl", "--silent", "--noproxy", "*", f"{url}{path}/list?pattern=q"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as curl:
        curl.stdout.readline()
        os.kill(int(re.search(r"process ids (\d+)", real_cluster.said)[1]), signal.SIGKILL)
        assert json.loads(curl.stdout.readlines()[-1])["error"]["code"] == "UNAVAILABLE"
    assert curl.returncode != 0

    assert re.match(
        r"503 UNAVAILABLE: no answer for shards? \d", refusal(url, "GET", f"{path}/count?pattern=q")
    )
    eventually("the others answer", lambda: collection.count("q", allow_partial=True).documents > 0)
    totals = collection.count("q", allow_partial=True)
    *hits, last = call(url, "GET", f"{path}/list?pattern=q&prefix=000&allow_partial=true")[1]
    assert (
        totals.missing_shards
        and last == {"missing_shards": list(totals.missing_shards)}
        and 0 < len(hits) < 100
    )
    first, *_, end = call(url, "GET", f"{path}/grep?pattern=q&prefix=000&allow_partial=true")[1]
    assert first == last and end["missing_shards"] == last["missing_shards"]
    lines = collection.grep("q", prefix="000", allow_partial=True)
    assert [line.id for line in lines] == [hit["id"] for hit in hits]
    assert lines.explanation.missing_shards == totals.missing_shards
