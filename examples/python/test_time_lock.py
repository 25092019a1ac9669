"""Tests a time-locked payment, on a testnet that is reverted between tests.

    pip install pytest
    pytest test_time_lock.py

It runs the `cuttlefish` on PATH, or the one that the variable CUTTLEFISH names.
"""

import json
import os
import subprocess
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest


class Testnet:
    __test__ = False

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.gateway = self.run("testnet", "up", "--detach", "--seed", "time-lock")["gateway_url"]

    def attempt(self, *arguments: str) -> Any:
        """The command's JSON, which has an `error` if it failed."""
        command = [os.environ.get("CUTTLEFISH", "cuttlefish"), "--dir", str(self.folder), "--json", *arguments]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)

    def run(self, *arguments: str) -> Any:
        answer = self.attempt(*arguments)
        assert "error" not in answer, answer
        return answer

    def balance(self, account: str) -> int:
        """As an app would read it, from the gateway."""
        address = next(one["address"] for one in self.run("wallet", "list")["accounts"] if one["name"] == account)
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(f"{self.gateway}/v1/accounts/{address}/balance") as response:
            return int(json.load(response)["balance"])


@pytest.fixture(scope="session")
def prepared(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Testnet]:
    """Alice has put 5000 into a vault that Bob can open in 30 days."""
    net = Testnet(tmp_path_factory.mktemp("net"))
    try:
        net.run("wallet", "new", "shop")
        net.run("policy", "new", "vault", "and(key(bob), after(now+30d))")
        net.run("pay", "--from", "alice", "--to", "vault", "--amount", "5000")
        net.run("testnet", "snapshot", "prepared")
        yield net
    finally:
        net.run("testnet", "reset")


@pytest.fixture
def net(prepared: Testnet) -> Testnet:
    prepared.run("testnet", "revert", "prepared")
    return prepared


WITHDRAW = ("pay", "--from", "vault", "--to", "shop", "--amount", "1000")


def test_the_vault_opens_after_30_days(net: Testnet) -> None:
    net.run("testnet", "advance-time", "30d")
    assert net.run(*WITHDRAW)["status"] == "success"
    assert net.balance("shop") == 1000


def test_the_vault_is_shut_a_day_earlier(net: Testnet) -> None:
    net.run("testnet", "advance-time", "29d")
    assert net.attempt(*WITHDRAW)["error"]["code"] == "refused"
    assert (net.balance("vault"), net.balance("shop")) == (5000, 0)
