import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pytest
from browser import Browser
from scenery import MARKUP, REVERSED, Scenery
from selenium.webdriver.common.keys import Keys
from testnet import ROOT, api, cuttlefish, eventually, gateway_url


def test_the_overview_follows_the_network(browser: Browser, scenery: Scenery) -> None:
    browser.visit("", "4 of 4")
    digest = cuttlefish("pay", "--from", "alice", "--to", "bob", "--amount", "4321")["digest"]
    browser.sees(digest[:6], "Pay 4,321 to")
    for mark in [
        ".dag .anchor",
        ".dag .edge.support",
        ".dag .vertex.even",
        ".chart .column",
        ".dot.teal",
        ".dot.amber",
    ]:
        eventually(mark, partial(browser.texts, mark))
    browser.photograph("overview")
    loaded = browser.evaluate("performance.getEntriesByType('resource').map((it) => it.name)")
    assert [url for url in loaded if not url.startswith(gateway_url())] == []

    cuttlefish("testnet", "kill", "3")
    try:
        browser.sees("3 of 4", "no answer")
    finally:
        cuttlefish("testnet", "start", "3")
    browser.sees("4 of 4")


def test_an_equivocation_is_staged_explained_and_unlocked(browser: Browser) -> None:
    browser.visit("")
    browser.click("button", "Stage an equivocation")
    browser.sees("This object is stuck")
    coin = browser.driver.current_url.rsplit("/", 1)[1]
    locks = cuttlefish("object", coin)["locks"]
    assert len({lock["transaction"] for lock in locks}) == 2
    held = [lock["transaction"][:6] for lock in locks]
    eventually("each validator's lock", lambda: [text[:6] for text in browser.texts(".hold a")] == held)
    browser.photograph("stuck")

    browser.click(".hold a")
    browser.sees("voting", "These locked its inputs to it")
    eventually("its voters", lambda: browser.texts(".journey .seats span") == ["0", "1"])
    browser.driver.back()

    browser.click("button", "Unlock it")
    browser.sees("Unlocked", "No lock")
    assert cuttlefish("object", coin)["locks"] == []
    browser.click(".notice a")
    browser.sees("Outcome: released", "the no-op")
    browser.photograph("unlock")
    browser.visit("unlocks", "released", coin[:6])
    browser.visit(f"transaction/{locks[0]['transaction']}", "stale", "its locks are void")


def test_a_transaction_shows_its_whole_path(browser: Browser, scenery: Scenery) -> None:
    browser.visit("")
    browser.click("button", "Send a test transaction")
    browser.sees("fast path", "In checkpoint")
    assert browser.texts(".journey .done h3") == ["Votes", "Certificate", "Effects", "Consensus", "Checkpoint"]
    assert len(browser.texts(".journey li:first-child .seats span")) >= 3
    browser.photograph("transaction")

    browser.visit(f"transaction/{scenery.increment['digest']}", "consensus path", "In checkpoint")
    assert browser.texts(".journey .done h3") == ["Votes", "Certificate", "Consensus", "Effects", "Checkpoint"]


def test_users_bytes_stay_text(browser: Browser, scenery: Scenery) -> None:
    browser.visit(f"object/{scenery.note}", MARKUP + "gpj.\\u{202e}exe")
    pages = [f"transaction/{scenery.creation['digest']}", f"account/{scenery.address}", "events"]
    for page in [f"object/{scenery.note}", f"object/{scenery.currency}", *pages]:
        browser.driver.get("about:blank")
        browser.visit(page, MARKUP)
        assert browser.texts("main img, main b") == []
    browser.sees("0xff00")
    browser.visit("object/<b>bold", "There is no such page")


def test_a_contracts_values_have_names_and_numbers_are_numbers(browser: Browser, tmp_path: Path) -> None:
    def publish(code: bytes) -> str:
        (tmp_path / "module.wasm").write_bytes(code)
        return str(cuttlefish("publish", str(tmp_path / "module.wasm"), "--from", "carol")["module"])

    def call(module: str, *values: str) -> Any:
        return cuttlefish("call", module, *values, "--from", "carol")

    house = publish((ROOT / "contracts/built/auction.wasm").read_bytes())
    opened = call(house, "open", MARKUP, "1300", "carol", "carol")
    browser.visit(f"transaction/{opened['digest']}", f"title: {MARKUP}", "reserve: 1,300", "auctioneer: ")
    browser.visit(f"object/{opened['created'][0]}", "open: true, reserve: 1,300", f"title: {MARKUP}")
    assert browser.texts("main img, main b") == []
    browser.photograph("contract-object")
    closed = call(house, "close", *opened["created"])
    browser.visit(f"transaction/{closed['digest']}", "In checkpoint", f"auction: {opened['created'][0]}")
    browser.visit("events", f"auction: {opened['created'][0]}")
    browser.visit(f"object/{house}", "bid(auction: object(auction), coin: coin, bidder: address)", "Bids all of a coin")
    browser.photograph("contract")

    released = (ROOT / "contracts/released/auction.wasm").read_bytes()
    opened = call(publish(released), "open", "u16:300", "300", "account:carol", "account:carol")
    browser.visit(f"transaction/{opened['digest']}", "with 0x2c01, 300, 0x")

    section = b"\x16cuttlefish.description" + f"function bid\ndoc {MARKUP}{REVERSED}".encode()
    browser.visit(f"object/{publish(released + bytes([0, len(section)]) + section)}", MARKUP + "gpj.\\u{202e}exe")
    assert browser.texts("main img, main b") == []


def test_search_and_the_keyboard_reach_everything(browser: Browser, scenery: Scenery) -> None:
    browser.visit("checkpoints", "Signed by")
    for wanted, page in [
        (f" 0x{scenery.note.upper()} ", f"object/{scenery.note}"),
        (scenery.creation["digest"], f"transaction/{scenery.creation['digest']}"),
        (scenery.unlock["digest"], f"unlock/{scenery.unlock['digest']}"),
        (scenery.address, f"account/{scenery.address}"),
        ("1", "checkpoint/1"),
    ]:
        browser.press("/", wanted, Keys.ENTER)
        eventually(page, lambda: browser.evaluate("document.activeElement.id") == "page")
        assert browser.driver.current_url.endswith(f"#/{page}")
    browser.press("/", "nonsense", Keys.ENTER)
    browser.sees("Search for 64 hex digits")

    browser.visit(f"account/{'ab' * 32}", "It holds nothing")
    browser.press(Keys.TAB)
    assert browser.evaluate("document.activeElement.innerText") == "Send it a coin from the faucet"
    browser.press(Keys.ENTER)
    browser.sees("1,000,000,000")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_page_fits_a_narrow_screen(browser: Browser, scenery: Scenery, scheme: str) -> None:
    browser.emulate(width=375, scheme=scheme)
    stuck = api("staging/equivocate", {})["object"]
    for page, expected in [
        ("", "Outcome"),
        (f"object/{stuck}", "This object is stuck"),
        (f"transaction/{scenery.creation['digest']}", "In checkpoint"),
        (f"account/{scenery.address}", "Version"),
        ("checkpoint/1", "Outcome"),
        ("transactions", "Outcome"),
    ]:
        browser.driver.get("about:blank")
        browser.visit(page, expected)
        assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), page
        browser.photograph(f"narrow-{scheme}-{page.split('/')[0] or 'overview'}")
    api("staging/unlock", {})
    red = int(browser.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]"))
    assert (red < 128) == (scheme == "dark")


def test_charts_take_any_width(browser: Browser) -> None:
    browser.visit("", "4 of 4")
    widths = """import("./explorer/charts.js").then(({ throughputChart }) =>
        [0, 40, 375].map((width) => Number(throughputChart(width, [3]).querySelector("rect").getAttribute("width"))))"""
    assert min(browser.evaluate(widths)) == 0


def test_an_accounts_page_lists_its_history(browser: Browser) -> None:
    address = cuttlefish("wallet", "new", "historian")["address"]
    digest = cuttlefish("pay", "--from", "alice", "--to", "historian", "--amount", "8765")["digest"]
    browser.visit(f"account/{address}", "History", digest[:6], "Pay 8,765 to")


class OtherSite(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<!doctype html><body>another site")


def test_another_site_cannot_stage_anything(browser: Browser) -> None:
    coin = api("staging/pay", {})["object"]
    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        browser.driver.get(f"http://127.0.0.1:{site.server_port}/")
        attempts = """Promise.allSettled([{mode: 'no-cors'}, {headers: {'Content-Type': 'application/json'}}]
            .map((how) => fetch(arguments[0], {method: 'POST', body: '{}', ...how})))
            .then((all) => all.map((it) => it.value?.type ?? 'blocked'))"""
        assert browser.evaluate(attempts, f"{gateway_url()}/v1/staging/equivocate") == ["opaque", "blocked"]
        site.shutdown()
    assert api(f"objects/{coin}/locks")["state"] == "free"

    browser.driver.get(gateway_url().replace("127.0.0.1", "rebound.test"))
    browser.sees("does not answer to")
    assert any("CORS" in fault for fault in browser.faults())
