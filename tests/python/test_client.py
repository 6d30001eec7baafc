"""The Python client, and through it the HTTP API, against brute force."""

import json
import multiprocessing
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import topkd
from containers.docker import ROOT, run
from servers import READ, WRITE, serve

COMPLEMENT = bytes.maketrans(b"ACGTacgt", b"TGCAtgca")


def places(text, pattern, ignore_case, both_strands):
    if ignore_case:
        text, pattern = text.lower(), pattern.lower()
    spellings = {pattern, pattern.translate(COMPLEMENT)[::-1]} if both_strands else {pattern}
    return [(at, len(pattern)) for at in range(len(text)) if text[at : at + len(pattern)] in spellings]


def brute_force(
    documents, pattern, or_=(), and_=(), not_=(), prefix="", ignore_case=False, both_strands=False
):
    """The id, the count and the matches of each hit, by count."""
    hits = []
    for id, text in documents.items():
        some, each, none = (
            [places(text, it, ignore_case, both_strands) for it in group]
            for group in ([pattern, *or_], and_, not_)
        )
        if id.startswith(prefix) and any(some) and all(each) and not any(none):
            matches = [place for own in some + each for place in own]
            hits.append((id, len(matches), sorted(set(matches))))
    return sorted(hits, key=lambda hit: (-hit[1], hit[0].encode()))


def test_an_option_of_a_later_release_is_refused_not_ignored(collection, monkeypatch):
    collection.index({"a": "banana"})
    monkeypatch.setattr(topkd._wire, "conditions", lambda _: {"later_option": True})
    for query in (
        lambda: collection.search("ana"),
        lambda: collection.search_batch(["ana"]),
        lambda: collection.count("ana"),
        lambda: collection.count_batch(["ana"]),
        lambda: list(collection.list("ana")),
    ):
        with pytest.raises(topkd.BadInputError, match="later_option"):
            query()


@pytest.mark.parametrize("ranking", ["count", "weight"])
def test_answers_equal_brute_force(client, ranking):
    chance = random.Random(1)

    def word(most, letters=b"AAaTtC"):
        return bytes(chance.choices(letters, k=chance.randint(1, most)))

    documents = {f"{chance.choice('1é東')} {n}/?&": word(80, b"AAaTtC\n\0\xff") for n in range(150)}
    weights = {id: chance.random() if ranking == "weight" else 1.0 for id in documents}
    collection = client.create(f"brute-{ranking}", shards=3, ranking=ranking)
    records = ((id, text, weights[id]) for id, text in documents.items())
    assert collection.index(records, batch_bytes=5000) == topkd.Indexed(150, 0, 0)
    gone = list(documents)[:10]
    assert collection.delete([*gone, "absent"]) == 10
    documents = {id: text for id, text in documents.items() if id not in gone}

    answered = 0
    for _ in range(60):
        pattern, k, offset = word(3), chance.randint(1, 20), chance.randint(0, 5)
        conditions = {
            name: [word(4) for _ in range(chance.randint(0, 1))] for name in ("or_", "and_", "not_")
        }
        conditions |= {name: chance.random() < 0.5 for name in ("ignore_case", "both_strands")}
        conditions["prefix"] = chance.choice(["", "é"])
        expected = brute_force(documents, pattern, **conditions)
        page = sorted(expected, key=lambda hit: (-hit[1] * weights[hit[0]], hit[0].encode()))[
            offset : offset + k
        ]
        answered += bool(page)

        found = collection.search(pattern, k, offset=offset, snippets=2, **conditions)
        assert [(it.id, it.count, it.score) for it in found] == [
            (id, n, n * weights[id]) for id, n, _ in page
        ]
        for hit, (id, _, matches) in zip(found, page, strict=True):
            text = documents[id]
            assert [(it.offset, it.line, it.text[it.start : it.end]) for it in hit.snippets] == [
                (at, 1 + text.count(b"\n", 0, at), text[at : at + length].decode())
                for at, length in matches[:2]
            ]
        assert (
            collection.search_batch(iter([b"C", pattern]), k, offset=offset, snippets=2, **conditions)[1]
            == found
        )
        totals = topkd.Count(sum(hit[1] for hit in expected), len(expected))
        assert collection.count(pattern, **conditions) == totals
        assert collection.count_batch([b"C", pattern], **conditions)[1] == totals
        listed = [(it.id, it.count) for it in collection.list(pattern, min_count=2, **conditions)]
        assert listed == [hit[:2] for hit in expected if hit[1] >= 2]
    assert answered > 30

    collection.compact()
    collection.verify()
    assert collection.stats().text_bytes == sum(map(len, documents.values()))
    stats = collection.stats()
    assert stats.segment_formats == {2: stats.segments}
    assert [(it.id, it.text, it.weight) for it in collection.export()] == [
        (id, documents[id], weights[id] if ranking == "weight" else None)
        for id in sorted(documents, key=str.encode)
    ]
    assert all(collection.get(id) == text for id, text in documents.items())
    assert collection.get(gone[0]) is None


def test_index_takes_every_shape_and_get_takes_ranges(collection):
    shapes = [("a", "東京"), ["b", b"\xff"], {"id": "", "text": "", "more": 1}, topkd.Document("..", b"dots")]
    assert collection.index(shapes).added == 4
    assert collection.index({"a": memoryview("京都".encode())}) == topkd.Indexed(0, 1, 0)
    assert collection.index([]) == topkd.Indexed(0, 0, 0)
    assert [collection.get(id) for id in ("a", "b", "", "..")] == ["京都".encode(), b"\xff", b"", b"dots"]
    assert collection.get("..", offset=1, length=2) == b"ot" and collection.get("..", offset=9) == b""
    [snippet] = collection.search("都", snippets=1, not_="東京")[0].snippets
    assert (snippet.offset, snippet.start, snippet.end) == (3, 1, 2)
    assert collection.delete("..") == 1


@pytest.mark.parametrize("ranking", ["count", "weight"])
def test_index_takes_what_export_gave(client, ranking):
    texts = [b"", bytes(1 << 20), bytes(range(256)), "\ufeff東京\r\n\u2028".encode(), b'{"error": 1}\n']
    ids = ["", "\0\n", "error", "\ufeff", "é" * 2048]
    weights = [0, 5e-324, 0.1, 1 / 3, 1e100] if ranking == "weight" else [None] * 5
    documents = sorted(map(topkd.Document, ids, texts, weights), key=lambda it: it.id.encode())
    original = client.create(f"original-{ranking}", ranking=ranking)
    original.index(documents)
    copy = client.create(f"copy-{ranking}", ranking=ranking, shards=2)
    assert copy.index(original.export(), batch_bytes=1000).added == 5
    assert list(copy.export()) == documents
    # So the largest document, whatever its bytes, fits in the longest line that a server takes.
    assert len(topkd._wire.record(("a", bytes(3 << 20)), 0)) < (4 << 20) + 100


def test_mistakes_are_named(client, collection):
    for record, reason in [
        ("text", "expected"),
        ((1, "a"), "an id must be a string"),
        (("a", None), "not NoneType"),
        (("a", "\ud800"), "surrogate"),
        (("a" * 4097, ""), "4,096"),
        (("a", "", float("nan")), "weight"),
    ]:
        with pytest.raises(topkd.BadInputError, match=f"document 1: .*{reason}"):
            collection.index([("good", ""), record])
    assert collection.stats().documents == 0
    for error, reason, call in [
        (topkd.BadInputError, "pattern 1 is empty", lambda: collection.search_batch(["a", ""])),
        (topkd.BadInputError, "10000", lambda: collection.search("a", 10_001)),
        (topkd.BadInputError, "`k`", lambda: collection.search("a", -1)),
        (topkd.BadInputError, "not a collection name", lambda: client.create("a/b")),
        (topkd.BadInputError, "expected http", lambda: topkd.Client("localhost:7700")),
        (TypeError, "ignorecase", lambda: collection.search("a", ignorecase=True)),
        (TypeError, "several patterns", lambda: collection.search_batch("abc")),
        (topkd.NotFoundError, "absent", lambda: client.collection("absent").get("a")),
        (topkd.NotFoundError, "absent", lambda: client.collection("absent").search_batch([])),
        (topkd.AlreadyExistsError, "exists", lambda: client.create(collection.name)),
    ]:
        with pytest.raises(error, match=reason):
            call()
    assert client.create(collection.name, if_missing=True).stats().shards == 3
    client.drop(collection.name)
    assert collection.name not in client.collections()


def test_large_documents_batches_and_answers_pass(collection):
    big = random.Random(2).randbytes(6_000_000)
    ids = [f"{number:0300}" for number in range(10_000)]
    collection.index([("big", big), *((id, "pin") for id in ids)])
    assert collection.get("big") == big
    first, none, second = collection.search_batch(["pin", big[:20], "pin"], 10_000, prefix="0")
    assert [hit.id for hit in first] == ids and none == [] and second == first
    long_ones = [big[start : start + 2**20] for start in range(4)]
    assert [len(hits) for hits in collection.search_batch(long_ones + [b"absent!"] * 10_001, 1)] == [
        1
    ] * 4 + [0] * 10_001
    assert collection.delete(ids) == 10_000


def test_threads_and_forks_share_a_client(collection):
    def own_writes(name):
        for count in range(1, 6):
            collection.index({name: "x" * count})
            assert collection.count("x", prefix=name).occurrences == count

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(own_writes, "abcd"))
    forks = [multiprocessing.get_context("fork").Process(target=own_writes, args=name) for name in "ef"]
    for fork in forks:
        fork.start()
    own_writes("g")
    assert [fork.join() or fork.exitcode for fork in forks] == [0, 0]


def test_calls_and_streams_go_on_at_another_server(tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/data").symlink_to(tmp_path / "data")
    # Far more than the sockets hold, so that the kill lands inside the stream.
    ids = [f"{number:05}".ljust(4000, "i") for number in range(5000)]
    with serve(tmp_path) as first, serve(tmp_path / "other") as second:
        client = topkd.Client([first.url, second.url])
        client._session.transport._preferred = 0
        collection = client.create("c")
        collection.index((id, "q") for id in ids)
        streams = [collection.list("q"), collection.export()]
        assert [next(stream).id for stream in streams] == ids[:1] * 2
        first.process.kill()
        assert all([item.id for item in stream] == ids[1:] for stream in streams)
        assert collection.count("q").documents == 5000
    with pytest.raises(topkd.UnavailableError, match="cannot reach"):
        topkd.Client(first.url, retry_for=0).collections()


def test_a_restarted_server_is_found_again_without_retries(tmp_path):
    with serve(tmp_path) as server:
        client = topkd.Client(server.url, retry_for=0)
        client.create("c")
    with serve(tmp_path, server.url.removeprefix("http://")):
        assert client.collections() == ["c"]


def test_tls_and_tokens(tmp_path, certificates, monkeypatch):
    tls = {"TOPKD_TLS_CERT": str(certificates / "tls.crt"), "TOPKD_TLS_KEY": str(certificates / "tls.key")}
    with serve(tmp_path, TOPKD_READ_TOKEN=READ, TOPKD_WRITE_TOKEN=WRITE, **tls) as server:

        def connect(**settings):
            return topkd.Client(server.url, ca_file=certificates / "ca.crt", **settings)

        connect(token=WRITE).create("c").index({"a": "b"})
        with pytest.raises(topkd.DeniedError, match="needs a token"):
            connect().collections()
        monkeypatch.setenv("TOPKD_TOKEN", READ)
        assert connect().collection("c").get("a") == b"b"
        with pytest.raises(topkd.DeniedError, match="only read"):
            connect().collection("c").index({"a": bytes(20_000_000)})
        with pytest.raises(topkd.UnavailableError, match="certificate verify failed"):
            topkd.Client(server.url, retry_for=0).collections()


def test_the_overlap_example(url, collection, tmp_path):
    known = "Which planet has the longest day, and how many Earth days does it last?"
    collection.index({"quiz": f"Round two. {known} Venus.", "other": "Nothing to see here."})
    half = known[:50] + "#" * 50
    (tmp_path / "questions").write_text(
        f"{known}\r\n\r\nWhat is new under the sun?\n{half}\n{known.upper()}\n"
    )

    def overlaps(*flags):
        example = [sys.executable, ROOT / "client/python/examples/overlap.py", f"{url}/{collection.name}"]
        said = run(
            *example, tmp_path / "questions", *flags, env={"PYTHONPATH": str(ROOT / "client/python/src")}
        )
        return [tuple(json.loads(line).values()) for line in said.splitlines()]

    assert overlaps() == [(1, 1.0, "quiz"), (4, 0.5, "quiz")]
    assert overlaps("-i")[2:] == [(5, 1.0, "quiz")]


def test_expressions_and_grep(collection):
    collection.index({"a.c": b"one\nspin_lock(\xff)\nthree", "b.rs": "lock(); lock()\n", "c.c": "clock"})
    assert [hit.id for hit in collection.search(r"lock\(", regex=True)] == ["b.rs", "a.c"]
    assert collection.count("lock", word=True).documents == 1
    assert collection.count_batch([r"one\s+spin"], regex=True, multiline=True)[0].occurrences == 1
    assert [hit.id for hit in collection.list("lock", glob=["*.c", "!a*"])] == ["c.c"]
    assert collection.explain(r"spin_\w+", regex=True).verified_documents == 1

    lines = collection.grep(r"\w*lock\(", before_context=1)
    assert list(lines) == [
        topkd.Line("a.c", 1, 0, b"one\n", True, ()),
        topkd.Line("a.c", 2, 4, b"spin_lock(\xff)\n", False, ((0, 10),)),
        topkd.Line("b.rs", 1, 0, b"lock(); lock()\n", False, ((0, 5), (8, 13))),
    ]
    assert lines.explanation.segments > 0 and lines.explanation.missing_shards == ()
    counts = collection.grep_documents("lock(", regex=False, types="rust")
    assert list(counts) == [topkd.DocumentTotals("b.rs", 1, 2, None)]
    assert [it.id for it in collection.grep_documents(r"\(", "without_match")] == ["c.c"]
    with pytest.raises(topkd.BadInputError, match="unclosed group"):
        next(collection.grep("lock("))
    with pytest.raises(TypeError, match="context"):
        collection.grep("lock", context=1)


def test_a_broken_grep_resumes_inside_a_document_unless_that_has_changed(tmp_path):
    # Far more than the sockets hold, so that the kill lands inside the document.
    text = f"pin{'-' * 2000}\n" * 12_000
    (tmp_path / "other").mkdir()
    (tmp_path / "other/data").symlink_to(tmp_path / "data")
    with serve(tmp_path) as first, serve(tmp_path / "other") as second:
        client = topkd.Client([first.url, second.url])
        client._session.transport._preferred = 0
        collection = client.create("c")
        collection.index({"a": "pin\n", "b": text, "c": "pun\n" + text, "d": "pin"})
        same, changed = collection.grep("pin", glob="!c"), collection.grep("p.n", paths="c")
        assert [next(same).id, next(same).id, next(changed).id] == ["a", "b", "c"]
        collection.index({"c": "pan\n" + text[:10_000]})
        first.process.kill()
        assert [(it.id, it.number) for it in same] == [*(("b", n) for n in range(2, 12_001)), ("d", 1)]
        with pytest.raises(topkd.Error, match="inside document 'c'"):
            list(changed)
