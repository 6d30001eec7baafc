"""The web page in Chromium."""

import os
import re
import shutil
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

import topkd
from servers import READ, serve

MARKUP = "<img src=x onerror=\"document.title='run'\"><script>document.title='run'</script>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "the tests need Chromium"
    # Names under .test stand for other sites, and nothing else resolves.
    rules = "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.*"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=[f"--host-resolver-rules={rules}", "--no-proxy-server"]
        )


@pytest.fixture
def page(browser):
    """Fails the test if a script throws."""
    with browser.new_context() as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


@pytest.fixture
def fruit(collection):
    collection.index((f"doc {n:02}", f"first line\n  {'banana ' * n}東京") for n in range(1, 26))
    return collection


def visit(page, url, collection, **state):
    page.goto(f"{url}/?{urlencode({'collection': collection.name} | state)}")


def ids(page):
    return page.locator("a.id")


def test_results_come_as_one_types_and_page_and_share(page, url, fruit):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    visit(page, url, fruit)
    expect(page.locator("#view")).to_contain_text("Type to search 25 documents")
    page.keyboard.type("ana", delay=20)
    expect(page.locator("#totals")).to_have_text("Hits 1 to 10 of 25 documents, with 650 occurrences")
    expect(ids(page)).to_have_text([f"doc {n}" for n in range(25, 15, -1)])
    expect(page.locator(".summary")).to_contain_text(re.compile(r"\d ms"))
    expect(page.locator(".snippet").first).to_have_text(re.compile("^2banana banana"))
    expect(page.locator(".snippet mark")).to_have_text(["anana"] * 10)
    bars = page.locator(".bar > span")
    assert bars.last.bounding_box()["width"] / bars.first.bounding_box()["width"] == pytest.approx(
        16 / 25, 0.02
    )

    page.get_by_text("Next").click()
    expect(ids(page).first).to_have_text("doc 15")
    page.get_by_text("Next").click()
    expect(ids(page)).to_have_count(5)
    expect(page.get_by_text("Next")).to_have_count(0)
    page.go_back()
    expect(ids(page).first).to_have_text("doc 15")
    shared = page.context.new_page()
    shared.goto(page.url)
    expect(ids(shared).first).to_have_text("doc 15")
    expect(shared.get_by_label("Pattern")).to_have_value("ana")
    assert all(it.startswith(url) for it in requested)


def test_options_and_conditions(page, url, fruit):
    visit(page, url, fruit, pattern="BANANA")
    page.get_by_text("Try ignoring case").click()
    expect(page.get_by_label("Ignore case")).to_be_checked()
    page.get_by_text("Conditions").click()
    page.get_by_label("Not").fill("banana " * 4)
    expect(ids(page)).to_have_text(["doc 03", "doc 02", "doc 01"])
    page.get_by_label("Id starts with").fill("doc 02")
    expect(ids(page)).to_have_text(["doc 02"])

    visit(page, url, fruit, pattern="i", prefix="doc 01")
    expect(page.locator(".snippet")).to_have_text(["1first line"])
    expect(page.locator("mark")).to_have_text(["i", "i"])

    visit(page, url, fruit, pattern="e4 ba a", hex=1)
    expect(page.get_by_role("alert")).to_contain_text("pairs of digits")
    page.keyboard.press("End")
    page.keyboard.type("c")
    expect(page.locator("mark").first).to_have_text("京")


def test_expressions_words_and_globs(page, url, collection):
    collection.index({"a.c": "spin_lock(a)\nmutex_lock(b)", "b.rs": "lock(c)", "doc/c.c": "unlock(d)"})
    visit(page, url, collection, pattern=r"\w*lock\(")
    expect(page.locator("#view")).to_contain_text("No document matches")
    page.get_by_label("Regular expression").check()
    expect(page.locator("mark")).to_have_text(["spin_lock(", "mutex_lock(", "lock(", "unlock("])
    page.get_by_text("Conditions").click()
    page.get_by_label("Globs").fill("*.c\n!doc/**")
    expect(ids(page)).to_have_text(["a.c"])
    page.get_by_label("Pattern").fill("lock(")
    expect(page.get_by_role("alert")).to_contain_text("unclosed group")

    visit(page, url, collection, pattern="lock", word=1)
    expect(page.get_by_label("Whole words")).to_be_checked()
    expect(ids(page)).to_have_text(["b.rs"])


def test_matching_lines_come_with_context_and_stay_text(page, url, collection):
    lines = [f"line {number}".encode() for number in range(1, 21)]
    lines[4] = f"{MARKUP} pin5".encode()
    lines[14] = b"\xff" + "京".encode() * 5000 + b"pin15" + b"-" * 5000
    collection.index({MARKUP: b"\r\n".join(lines), f"{MARKUP}/b": "pin1", "many": "pan\n" * 700})
    visit(page, url, collection, pattern=r"pin\d+", regex=1)
    page.get_by_text("Matching lines").first.click()
    expect(page.locator("#totals")).to_have_text("2 matching lines")
    numbers = page.locator(".lines a")
    expect(numbers).to_have_text([str(number) for number in (3, 4, 5, 6, 7, 13, 14, 15, 16, 17)])
    expect(page.locator("mark")).to_have_text(["pin5", "pin15"])
    expect(page.locator(".gap")).to_have_text(["13line 13"])
    page.get_by_role("link", name="0", exact=True).click()
    expect(page.locator(".lines code")).to_have_text([f"{MARKUP} pin5", re.compile("^… 京+pin15-+ …$")])
    assert page.locator("main img, main script").count() == 0 and page.title() != "run"
    numbers.last.click()
    expect(page.locator("mark.chosen")).to_have_text("pin15")

    visit(page, url, collection, pattern="pan", id="many", view="lines")
    expect(numbers).to_have_count(500)
    page.get_by_text("Next").click()
    expect(page.locator(".pager")).to_have_text("Lines 501 to 700")
    page.keyboard.press("Escape")
    expect(ids(page)).to_have_text(["many"])


def test_the_keyboard_alone_will_do(page, url, fruit):
    visit(page, url, fruit, pattern="ana")
    expect(ids(page)).to_have_count(10)
    for key in ("ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    expect(ids(page).first).to_have_text("doc 15")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_have_text("doc 14")
    expect(page.locator("pre mark")).to_have_count(14)
    page.keyboard.press("Escape")
    expect(ids(page).first).to_have_text("doc 15")
    page.keyboard.press("/")
    expect(page.get_by_label("Pattern")).to_be_focused()
    expect(page.get_by_label("Pattern")).to_have_value("ana")


def test_a_long_document_opens_at_its_match_and_pages_between_characters(page, url, collection):
    text = "東京\n" * 30_000 + "Pin" + "京" * 100
    collection.index({"dir/long": text})
    visit(page, url, collection, pattern="pin", ignore_case=1)
    page.locator(".snippet").click()
    expect(page.locator("mark.chosen")).to_have_text("Pin")
    expect(page.locator("mark.chosen")).to_be_in_viewport()

    visit(page, url, collection, id="dir/long")
    parts = []
    for number in range(4):
        if number:
            page.get_by_text("Next").click()
        expect(page.locator(".pager")).to_contain_text(
            f"Bytes {number * 65536:,}"[:-1] if number else "Bytes 0 "
        )
        parts.append(page.locator("pre").text_content())
    assert "".join(parts) == text
    with page.expect_download() as download:
        page.get_by_text("Download").click()
    assert download.value.suggested_filename == "long" and download.value.path().read_text() == text


def test_documents_ids_and_links_stay_text(page, url, collection):
    collection.index({MARKUP: f"{MARKUP} \x1b\u202epin"})
    visit(page, url, collection, pattern=MARKUP[:30])
    expect(ids(page)).to_have_text([MARKUP])
    ids(page).click()
    expect(page.locator("pre")).to_have_text(f"{MARKUP} ␛‹202E›pin")
    assert page.locator("main img, main script").count() == 0
    page.goto(f"{url}/?{urlencode({'collection': MARKUP, 'pattern': 'a', 'page': '-1e9'})}")
    expect(page.get_by_role("alert")).to_contain_text("<img src=x")
    assert page.locator("main img, main script").count() == 0 and page.title() != "run"

    # The policy is the second line of defence.
    attempt = "() => { try { document.body.innerHTML = '<b>' } catch (error) { return error.message } }"
    assert "TrustedHTML" in page.evaluate(attempt)
    assert page.evaluate("fetch('http://other.test:1/').catch(() => 'refused')") == "refused"
    with page.expect_download():
        page.evaluate(
            "to => location.assign(to)",
            f"v1/collections/{collection.name}/document?{urlencode({'id': MARKUP})}",
        )


def test_another_site_can_neither_read_nor_write_nor_frame(page, url, fruit):
    class Site(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("content-type", "text/html")
            self.end_headers()
            self.wfile.write(f'<iframe src="{url}/"></iframe><a href="{url}/">link</a>'.encode())

    attempts = """async ([url, name]) => {
        const base = `${url}/v1/collections/${name}`;
        const post = (to, body) => fetch(to, { method: "POST", mode: "no-cors", body }).catch(() => {});
        await post(`${base}/delete`, JSON.stringify({ ids: ["doc 01"] }));
        await post(`${base}/documents`, JSON.stringify({ id: "new", text: "x" }));
        const drop = new Uint8Array([0, 0, 0, 0, name.length + 2, 10, name.length, ...new TextEncoder().encode(name)]);
        await post(`${url}/topkd.v1.TopkdService/DropCollection`, drop);
        const typed = { method: "POST", body: drop, headers: { "content-type": "application/grpc" } };
        await fetch(`${url}/topkd.v1.TopkdService/DropCollection`, typed).catch(() => {});
        await fetch(base, { method: "DELETE" }).catch(() => {});
        return fetch(`${base}/documents`).then((response) => response.text(), () => "refused");
    }"""
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        for host in ("other.test", "127.0.0.1"):
            page.goto(f"http://{host}:{site.server_port}/")
            assert page.evaluate(attempts, [url, fruit.name]) == "refused"
            assert page.frames[1].locator("#query").count() == 0
        page.get_by_text("link").click()
        expect(page.get_by_label("Pattern")).to_be_visible()
        site.shutdown()

    # After DNS rebinding, the other site has the server's own origin.
    rebound = f"http://rebound.test:{urlsplit(url).port}"
    page.goto(rebound)
    expect(page.get_by_role("alert")).to_contain_text("--allow-host")
    assert "banana" not in page.evaluate(attempts, [rebound, fruit.name])
    assert [it.id for it in fruit.export()] == [f"doc {n:02}" for n in range(1, 26)]


def test_a_token_is_asked_for_and_stays_out_of_the_address(page, guarded):
    page.goto(f"{guarded}/?collection=fruit&pattern=ana")
    for token in ("a-wrong-token-0123456789", "é"):
        page.locator("#token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("ASCII" if token == "é" else "not one of")
    page.locator("#token").fill(READ)
    page.keyboard.press("Enter")
    expect(ids(page)).to_have_text(["a"])
    assert READ not in page.url
    page.get_by_text("Forget token").click()
    expect(page.locator("#token")).to_be_visible()
    expect(ids(page)).to_have_count(0)


def test_empty_and_error_states(page, tmp_path):
    with serve(tmp_path) as server:
        page.goto(server.url)
        expect(page.locator("#view")).to_contain_text("no collections yet")
        topkd.Client(server.url).create("empty")
        page.reload()
        expect(page.locator("#view")).to_contain_text("no documents yet")
        page.keyboard.type("a")
        expect(page.locator("#view")).to_contain_text("No document matches")
    page.keyboard.type("b")
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    with serve(tmp_path, urlsplit(server.url).netloc):
        page.get_by_text("Try again").click()
        expect(page.locator("#view")).to_contain_text("No document matches")


def test_light_dark_and_a_phone(page, url, collection):
    collection.index({"a/" * 100: "x" * 500})
    page.set_viewport_size({"width": 360, "height": 700})
    backgrounds = set()
    for scheme, state, shown in [
        ("light", {"pattern": "x"}, "mark"),
        ("dark", {"id": "a/" * 100}, "pre"),
        ("dark", {"view": "cluster"}, ".bar"),
    ]:
        page.emulate_media(color_scheme=scheme)
        visit(page, url, collection, **state)
        expect(page.locator(shown).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2


def test_the_cluster_view_and_a_partial_answer(page, real_cluster):
    collection = topkd.Client(real_cluster.url).create("fruit", shards=8, replicas=1)
    collection.index((str(number), "banana") for number in range(100))
    page.goto(real_cluster.url)
    page.get_by_role("link", name="Cluster").click()
    expect(page.get_by_text("active")).to_have_count(3)
    expect(page.get_by_text("1 of 1")).to_have_count(8)
    expect(page.locator("#view")).to_contain_text("100 documents, 600 B of text, 8 segments")
    expect(page.get_by_role("row", name="document samples")).to_be_visible()

    os.kill(int(re.search(r"process ids (\d+)", real_cluster.said)[1]), signal.SIGKILL)
    visit(page, real_cluster.url, collection, pattern="ana")
    expect(page.get_by_role("alert")).to_contain_text("No answer for shard")
    page.get_by_text("Search the other shards").click()
    expect(page.locator("#view")).to_contain_text("This answer is partial")
    expect(ids(page)).to_have_count(10)
