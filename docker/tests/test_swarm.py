"""The stack on a swarm of four engines, by the manual's steps. The tests run in order."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pytest
import yaml
from commands import BINARY, PROMETHEUS_IMAGE, Failed, eventually, run
from engines import Engine, engines

STACK = "cuttlefish"
LOADS = ["load-0", "load-1"]
FUNDED = 8 * 10**12


@dataclass
class Swarm:
    hosts: list[Engine]
    env: dict[str, str]
    payments: int = 0

    @property
    def manager(self) -> Engine:
        return self.hosts[0]

    def execute(self, host: Engine, service: str, *command: str) -> str:
        found = host.docker("ps", "--quiet", "--filter", f"name={STACK}_{service}.").split()
        assert len(found) <= 1, f"{service} runs twice"
        if not found:
            raise Failed(f"{service} has no container on {host.name}")
        return host.docker("exec", *found, *command)

    def health(self, index: int) -> Any:
        answer = self.execute(self.hosts[index], f"validator-{index}", "probe", "9000", "/health")
        return json.loads(answer.split("\n\n", 1)[1])

    def await_whole(self) -> None:
        newest = max(eventually("all answer", lambda: [self.health(index)["checkpoint"] for index in range(4)]))

        def is_whole(health: Any) -> bool:
            return bool(health["phase"] == "open" and health["peers_connected"] == 3 and health["checkpoint"] >= newest)

        eventually("all sign, and have caught up", lambda: all(is_whole(self.health(index)) for index in range(4)))

    def prometheus(self, query: str) -> float:
        url = f"http://127.0.0.1:9090/api/v1/query?query={query}"
        found = json.loads(self.execute(self.manager, "prometheus", "wget", "-qO-", url))["data"]["result"]
        return float(found[0]["value"][1]) if found else 0

    def from_outside(self, command: str) -> Any:
        """The command line on another machine, which reaches only the published ports."""
        program = ["ip", "netns", "exec", self.manager.switch, BINARY, "--json", "--timeout=2m"]
        return json.loads(run(*program, *command.split(), env=self.env))

    def assert_progress(self) -> None:
        finalized = partial(self.prometheus, "sum(cuttlefish_bench_finalized_total)")
        before, checkpoint = eventually("the load has begun", finalized), self.health(0)["checkpoint"]
        assert self.from_outside("pay --from alice --to bob --amount 1")["status"] == "success"
        self.payments += 1
        eventually("checkpoints go on", lambda: self.health(0)["checkpoint"] > checkpoint + 2)
        eventually("the load goes on", lambda: finalized() > before + 20)


@pytest.fixture(scope="module")
def swarm(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Swarm]:
    if not request.config.getoption("--swarm"):
        pytest.skip("it takes minutes, and root to make namespaces, so it needs --swarm")
    assert os.geteuid() == 0, "--swarm needs root"
    image, scratch = request.getfixturevalue("image"), tmp_path_factory.mktemp("swarm")
    env = {
        "CUTTLEFISH_DIR": str(scratch / "network"),
        "CUTTLEFISH_IMAGE": image,
        "CUTTLEFISH_PROMETHEUS_IMAGE": PROMETHEUS_IMAGE,
        "CUTTLEFISH_RATE": "5",
        "CUTTLEFISH_LOAD_DURATION": "4m",
    }
    with engines(4) as hosts:
        manager = hosts[0]
        manager.docker("swarm", "init", "--advertise-addr", manager.address)
        token = manager.docker("swarm", "join-token", "--quiet", "worker").strip()
        for worker in hosts[1:]:
            worker.docker("swarm", "join", "--token", token, manager.address)
        # In place of a registry.
        for host, name in [(manager, PROMETHEUS_IMAGE), *((host, image) for host in hosts)]:
            run("bash", "-o", "pipefail", "-c", 'docker save "$0" | docker --host "$1" load', name, host.socket)
        try:
            yield Swarm(hosts, env)
        finally:
            if request.session.testsfailed:
                print(manager.docker("stack", "ps", "--no-trunc", STACK))
                for service in [*LOADS, *(f"validator-{index}" for index in range(4))]:
                    logs = 'docker --host "$0" service logs --raw --tail 40 "$1" 2>&1 | cut -c 1-200'
                    print(service, run("sh", "-c", logs, manager.socket, f"{STACK}_{service}"), sep="\n")


def test_each_validator_runs_on_its_own_host_and_serves_clients_outside(swarm: Swarm) -> None:
    folder, image = Path(swarm.env["CUTTLEFISH_DIR"]), swarm.env["CUTTLEFISH_IMAGE"]
    funds = [f"--fund={load}=8x1000000000000000" for load in LOADS]
    run(BINARY, "genesis", "--addresses", "validator-{}:9000", *funds, env=swarm.env)
    for index, host in enumerate(swarm.hosts):
        swarm.manager.docker("node", "update", "--label-add", f"cuttlefish.validator-{index}=true", host.name)
        seed = partial(run, "docker/seed", STACK, str(index), image, env={**swarm.env, "DOCKER_HOST": host.socket})
        seed()
        seed(status=1)
    assert not list(folder.glob("validator-*/store*"))

    file = yaml.safe_load(run(BINARY, "compose", "--swarm", f"--load-generators={len(LOADS)}"))
    # Debian has no Grafana.
    del file["services"]["grafana"]
    # A generator runs only once, so none may be on the host that is cut off.
    for load, host in zip(LOADS, swarm.hosts[1:], strict=False):
        file["services"][load]["deploy"]["placement"] = {"constraints": [f"node.hostname == {host.name}"]}
    deploy = ["stack", "deploy", "--detach", "--resolve-image", "never", "--compose-file", "-", STACK]
    swarm.manager.docker(*deploy, env=swarm.env, given=yaml.safe_dump(file))
    swarm.await_whole()

    published = [
        f'"{swarm.health(index)["key"]}" = "{host.address}:{9000 + index}"' for index, host in enumerate(swarm.hosts)
    ]
    (folder / "network.toml").write_text("\n".join(["format = 1", "[addresses]", *published]))
    swarm.assert_progress()
    eventually("Prometheus sees all four sign", lambda: swarm.prometheus("sum(cuttlefish_signing)") == 4)
    for index, host in enumerate(swarm.hosts):
        swarm.execute(host, f"validator-{index}", "test", "-s", "/data/store.synced")


def test_a_host_that_is_cut_off_stops_nothing_and_signs_again_when_it_is_back(swarm: Swarm) -> None:
    lost = swarm.hosts[3]
    lost.plug(False)
    state = partial(swarm.manager.docker, "node", "inspect", "--format", "{{.Status.State}}", lost.name)
    eventually("the swarm gives it up", lambda: state().strip() == "down")
    eventually("it is missed", lambda: swarm.health(0)["peers_connected"] == 2)
    swarm.assert_progress()
    (first,) = lost.docker("ps", "--quiet", "--filter", f"name={STACK}_validator-3.").split()

    lost.plug(True)
    eventually("the swarm has replaced its container", lambda: first not in lost.docker("ps", "--quiet"))
    swarm.await_whole()
    swarm.assert_progress()


def test_the_reports_merge_and_the_audit_passes(swarm: Swarm, tmp_path: Path) -> None:
    reports = [tmp_path / f"{load}.json" for load in LOADS]
    for load, report in zip(LOADS, reports, strict=True):
        read = partial(swarm.manager.docker, "service", "logs", "--raw", f"{STACK}_{load}")
        report.write_text(eventually("it has reported", read, seconds=400))
    runs = [json.loads(report.read_text()) for report in reports]
    rates = [one["finalized_per_s"] for one in runs]
    merged = json.loads(run(BINARY, "--json", "bench", "merge", *reports))
    assert min(rates) > 0 and merged["finalized_per_s"] == pytest.approx(sum(rates), rel=0.05)
    assert not any(one["errors"] for one in runs), [one["warnings"] for one in runs]

    assert int(swarm.from_outside("balance bob")["balance"]) == FUNDED + swarm.payments
    audit = swarm.from_outside("audit")
    assert audit["consistent"] and not audit["not_running"]
