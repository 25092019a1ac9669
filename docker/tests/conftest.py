import secrets
import signal
from collections.abc import Iterator

import pytest
from commands import BINARY, run, works


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--swarm", action="store_true", help="run the stack on four engines in namespaces; needs root")


def pytest_configure() -> None:
    # As for Ctrl-C, so that the fixtures remove their containers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def engine() -> None:
    if not works("docker", "info"):
        pytest.skip("no Docker engine is running")


@pytest.fixture(scope="session")
def image(engine: None) -> Iterator[str]:
    """The product's image, under a name of this run's own. The bases stay for the next run."""
    name = f"cuttlefish:test-{secrets.token_hex(4)}"
    try:
        run("docker/offline", BINARY, env={"CUTTLEFISH_IMAGE": name})
        yield name
    finally:
        works("docker", "image", "rm", name)
