"""Running programs, and waiting for things."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parents[2]
BINARY = os.environ.get("CUTTLEFISH_BINARY", str(ROOT / "target/debug/cuttlefish"))
PROMETHEUS_IMAGE = "cuttlefish-prometheus:offline"
# The developer's own settings must not reach a test, or a test their network.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("CUTTLEFISH_", "COMPOSE_"))}

Found = TypeVar("Found")


class Failed(Exception):
    """A program exited with another status than was expected."""


def run(*command: str | Path, env: Mapping[str, str] | None = None, status: int = 0, given: str = "") -> str:
    return finish(*command, env=env, status=status, given=given).stdout


def finish(
    *command: str | Path, env: Mapping[str, str] | None = None, status: int = 0, given: str = ""
) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(
        command,
        cwd=ROOT,
        env={**ENVIRONMENT, **(env or {})},
        input=given,
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    if done.returncode != status:
        raise Failed(f"{' '.join(map(str, command))} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done


def works(*command: str) -> bool:
    try:
        run(*command)
    except (Failed, FileNotFoundError):
        return False
    return True


def compose_program() -> list[str]:
    return ["docker", "compose"] if works("docker", "compose", "version") else ["docker-compose"]


def inspect(container: str) -> Any:
    return json.loads(run("docker", "container", "inspect", container))[0]


def logs(container: str) -> str:
    return run("sh", "-c", 'docker logs "$0" 2>&1', container)


def eventually(what: str, attempt: Callable[[], Found | None], seconds: int = 180) -> Found:
    """Tries until the result is true. A program that fails counts as not yet."""
    deadline = time.monotonic() + seconds
    while True:
        failure: Exception | None = None
        try:
            if found := attempt():
                return found
        except (Failed, OSError) as error:
            failure = error
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}") from failure
        time.sleep(0.5)
