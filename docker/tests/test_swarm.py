"""The stack on a swarm of one node, by the manual's steps."""

import json
import secrets
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pytest
import yaml
from commands import BINARY, PROMETHEUS_IMAGE, Failed, eventually, run, works

LOADS = ["load-0", "load-1"]


@pytest.fixture
def stack(image: str, request: pytest.FixtureRequest) -> Iterator[str]:
    """A name for a stack, on a new swarm."""
    if not request.config.getoption("--swarm"):
        pytest.skip("it changes the engine's state, so it needs --swarm")
    if run("docker", "info", "--format", "{{.Swarm.LocalNodeState}}").strip() != "inactive":
        pytest.skip("this engine is in a swarm already")
    name = f"cuttlefish{secrets.token_hex(4)}"
    had_bridge = works("docker", "network", "inspect", "docker_gwbridge")
    run("docker", "swarm", "init", "--advertise-addr", "127.0.0.1", "--listen-addr", "127.0.0.1")
    try:
        yield name
    finally:
        if request.session.testsfailed:
            print(run("sh", "-c", 'docker stack ps --no-trunc "$0" 2>&1 || true', name))
        works("docker", "stack", "rm", name)
        run("docker", "swarm", "leave", "--force")
        for volume in run("docker", "volume", "ls", "--quiet", "--filter", f"name={name}_").split():
            eventually("its container is gone", partial(run, "docker", "volume", "rm", volume))
        if not had_bridge:
            works("docker", "network", "rm", "docker_gwbridge")


def task(stack: str, service: str) -> str:
    found = run("docker", "ps", "--all", "--quiet", "--latest", "--filter", f"name={stack}_{service}.").strip()
    if not found:
        raise Failed(f"{service} has no container")
    return found


def test_load_generators_run_side_by_side_on_a_stack(stack: str, image: str, tmp_path: Path) -> None:
    env = {
        "CUTTLEFISH_DIR": str(tmp_path / "network"),
        "CUTTLEFISH_IMAGE": image,
        "CUTTLEFISH_PROMETHEUS_IMAGE": PROMETHEUS_IMAGE,
        "CUTTLEFISH_RATE": "10",
        "CUTTLEFISH_LOAD_DURATION": "10s",
    }
    funds = [f"--fund={load}=8x1000000000000000" for load in LOADS]
    run(BINARY, "genesis", "--addresses", "validator-{}:9000", *funds, env=env)
    node = run("docker", "node", "ls", "--quiet").strip()
    for index in range(4):
        run("docker", "node", "update", "--label-add", f"cuttlefish.validator-{index}=true", node)
        run("docker/seed", stack, str(index), image, env=env)
    run("docker/seed", stack, "0", image, env=env, status=1)

    file = yaml.safe_load(run(BINARY, "compose", "--swarm", f"--load-generators={len(LOADS)}"))
    # Debian has no Grafana, and a swarm cannot keep a published port to loopback.
    del file["services"]["grafana"]
    for service in file["services"].values():
        service.pop("ports", None)
    deploy = ["docker", "stack", "deploy", "--detach", "--resolve-image", "never", "--compose-file", "-", stack]
    run(*deploy, env=env, given=yaml.safe_dump(file))

    reports = [tmp_path / f"{load}.json" for load in LOADS]
    for load, report in zip(LOADS, reports, strict=True):
        read = ["docker", "service", "logs", "--raw", f"{stack}_{load}"]
        report.write_text(eventually("it has reported", partial(run, *read)))
    rates = [json.loads(report.read_text())["finalized_per_s"] for report in reports]
    merged = json.loads(run(BINARY, "--json", "bench", "merge", *reports))
    assert min(rates) > 0 and merged["finalized_per_s"] == pytest.approx(sum(rates), rel=0.05)

    audit = json.loads(run("docker", "exec", task(stack, "gateway"), "cuttlefish", "--json", "--timeout=2m", "audit"))
    assert audit["consistent"] and not audit["not_running"]
    query = "http://127.0.0.1:9090/api/v1/query?query=count(cuttlefish_signing==1)"
    scrape = ["docker", "exec", task(stack, "prometheus"), "wget", "-qO-", query]
    eventually("Prometheus sees all four sign", lambda: '"4"' in run(*scrape))
