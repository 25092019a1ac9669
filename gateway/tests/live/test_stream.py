"""A browser's EventSource, directly and behind a reverse proxy."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from browser import Browser
from proxy import nginx
from testnet import cuttlefish, eventually, gateway_url

SUBSCRIBE = """
    window.seen = { transaction: [], checkpoint: [], ids: [] };
    window.source = new EventSource("v1/stream");
    source.addEventListener("transaction", (event) => seen.transaction.push(JSON.parse(event.data).digest));
    source.addEventListener("checkpoint", (event) => {
      seen.checkpoint.push(JSON.parse(event.data).sequence);
      seen.ids.push(Number(event.lastEventId));
    });
"""


@pytest.fixture
def proxied(tmp_path: Path) -> Iterator[str]:
    with nginx(tmp_path) as url:
        yield url


def pay() -> str:
    return str(cuttlefish("pay", "--from", "alice", "--to", "bob", "--amount", "1")["digest"])


@pytest.mark.parametrize("way", ["direct", "proxied"])
def test_an_event_source_misses_nothing_across_a_restart(browser: Browser, proxied: str, way: str) -> None:
    browser.driver.get(f"{proxied if way == 'proxied' else gateway_url() + '/'}#/checkpoints")
    browser.driver.execute_script(SUBSCRIBE)
    eventually("the stream to open", lambda: browser.evaluate("source.readyState") == 1)
    before = pay()
    eventually("the first payment", lambda: before in browser.evaluate("seen.transaction"))

    browser.driver.execute_script("window.failures = 0; source.onerror = () => failures++;")
    cuttlefish("testnet", "down")
    try:
        eventually("attempts to come back", lambda: browser.evaluate("failures >= 2 || source.readyState == 2"))
    finally:
        cuttlefish("testnet", "up", "--detach")
    after = pay()

    assert browser.evaluate("source.readyState") != 2
    eventually("the second payment", lambda: after in browser.evaluate("seen.transaction"))
    eventually("its checkpoint", lambda: browser.evaluate("seen.checkpoint.length") >= 2)
    seen = browser.evaluate("seen")
    first = seen["checkpoint"][0]
    assert seen["checkpoint"] == seen["ids"] == list(range(first, first + len(seen["ids"])))


def test_the_explorer_works_under_a_proxys_path(browser: Browser, proxied: str) -> None:
    browser.driver.get(proxied)
    browser.click("button", "Send a test transaction")
    browser.sees("In checkpoint")
