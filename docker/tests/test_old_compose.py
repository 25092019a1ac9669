"""The same file under docker-compose 1.29, which Debian 12 still ships."""

from pathlib import Path

import pytest
from commands import compose_program, eventually, run, works
from deployment import Network


def test_docker_compose_1_builds_and_starts_the_network(image: str, tmp_path: Path) -> None:
    if compose_program() == ["docker-compose"]:
        pytest.skip("the other tests ran with it")
    if not works("docker-compose", "version") or not run("docker-compose", "version", "--short").startswith("1."):
        pytest.skip("docker-compose 1 is not installed")
    net = Network(image, tmp_path, ["docker-compose"])
    try:
        net.up()
        net.await_whole()
        net.assert_progress("validator-0")
        eventually("Prometheus scrapes", lambda: net.prometheus("query", query="cuttlefish_epoch")["result"])
    finally:
        net.remove()
