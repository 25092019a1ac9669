"""The testnet that gateway/test has started."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from example import call

ROOT = Path(__file__).resolve().parents[3]
# Only a failing test waits this long.
DEADLINE = 120

T = TypeVar("T")


def cuttlefish(*arguments: str) -> Any:
    ran = subprocess.run([os.environ["CUTTLEFISH"], "--json", *arguments], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return json.loads(ran.stdout)


@cache
def gateway_url() -> str:
    return str(cuttlefish("testnet", "status")["gateway_url"])


def api(path: str, body: object = None) -> Any:
    return call(f"{gateway_url()}/v1/{path}", body)


def eventually(awaited: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + DEADLINE
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {awaited}"
        time.sleep(0.1)
    return found
