"""The network of the repository's own Compose file, in a checkout, under a name and on ports of its own."""

import json
import secrets
import urllib.parse
import urllib.request
from pathlib import Path
from typing import Any

from checkout import check_out
from commands import BINARY, PROMETHEUS_IMAGE, Failed, eventually, finish, inspect, run, works

VALIDATORS = [f"validator-{index}" for index in range(4)]
# Debian has no Grafana.
SERVICES = [*VALIDATORS, "gateway", "load-0", "prometheus"]


def fetch(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
        return str(response.read().decode())


class Network:
    def __init__(self, image: str, scratch: Path, program: list[str]) -> None:
        self.project = f"cuttlefish{secrets.token_hex(4)}"
        self.main, self.island = f"{self.project}_default", f"{self.project}_island"
        self.folder, self.checkout = scratch / "network", check_out(scratch, image)
        self.program = program
        # It does not exist until the first `up` builds it.
        self.image = f"cuttlefish:{self.project}"
        self.payments: list[str] = []
        published = [name.upper().replace("-", "_") for name in [*VALIDATORS, "gateway", "prometheus"]]
        self.env = {
            "COMPOSE_PROJECT_NAME": self.project,
            "COMPOSE_FILE": str(self.checkout / "docker-compose.yml"),
            "COMPOSE_HTTP_TIMEOUT": "300",
            "CUTTLEFISH_IMAGE": self.image,
            "CUTTLEFISH_RUNTIME_IMAGE": "cuttlefish-debian:offline",
            "CUTTLEFISH_GRAFANA_IMAGE": "cuttlefish-debian:offline",
            "CUTTLEFISH_PROMETHEUS_IMAGE": PROMETHEUS_IMAGE,
            "CUTTLEFISH_RATE": "5",
            "CUTTLEFISH_WORKLOAD": "transfer=2,swap=1,shared-counter=1,unlock=1",
            **{f"CUTTLEFISH_{name}_PORT": "0" for name in published},
        }

    def compose(self, *arguments: str) -> str:
        """All that it prints."""
        done = finish(*self.program, *arguments, env=self.env)
        return done.stdout + done.stderr

    def up(self) -> None:
        self.compose("up", "--detach", *SERVICES)

    def remove(self) -> None:
        left = run("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.project}").split()
        works("docker", "rm", "--force", *left)
        works("docker", "network", "rm", self.island)
        self.compose("down", "--volumes")
        for image in run("docker", "images", "--format", "{{.Repository}}:{{.Tag}}").split():
            if self.project in image:
                works("docker", "image", "rm", image)

    def container(self, service: str) -> str:
        labels = [f"project={self.project}", f"service={service}"]
        found = run("docker", "ps", "-aq", *(f"--filter=label=com.docker.compose.{label}" for label in labels)).strip()
        if not found:
            raise Failed(f"{service} has no container")
        return found

    def address(self, service: str) -> str:
        return str(inspect(self.container(service))["NetworkSettings"]["Networks"][self.main]["IPAddress"])

    def move(self, service: str, source: str | None, destination: str | None) -> None:
        """Unplugs a container from one network, and plugs it into another."""
        if source:
            run("docker", "network", "disconnect", source, self.container(service))
        if destination:
            run("docker", "network", "connect", "--alias", service, destination, self.container(service))

    def get(self, service: str, port: int, path: str) -> str:
        container = self.container(service)
        if address := inspect(container)["NetworkSettings"]["Networks"].get(self.main, {}).get("IPAddress"):
            return fetch(f"http://{address}:{port}{path}")
        # Far slower, but it works while the container is unplugged.
        return run("docker", "exec", container, "probe", str(port), path).split("\n\n", 1)[1]

    def health(self, validator: str) -> Any:
        return json.loads(self.get(validator, 9000, "/health"))

    def finalized(self) -> float:
        lines = self.get("load-0", 9200, "/metrics").splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith("cuttlefish_bench_finalized_total"))

    def inside(self, command: str, status: int = 0) -> Any:
        """Runs the command line in a container."""
        timeout = [] if "--timeout" in command else ["--timeout", "2m"]
        program = ["docker", "exec", self.container("gateway"), "cuttlefish", "--json", *timeout]
        return json.loads(run(*program, *command.split(), status=status))

    def from_host(self, command: str) -> Any:
        return json.loads(run(BINARY, "--json", "--dir", self.folder, "--timeout", "2m", *command.split()))

    def connect(self, status: int = 0) -> str:
        """Its warnings and errors."""
        return finish(self.checkout / "docker/connect", self.folder, env=self.env, status=status).stderr

    def prometheus(self, endpoint: str, **parameters: str) -> Any:
        address = run("docker", "port", self.container("prometheus"), "9090/tcp").split()[0]
        return json.loads(fetch(f"http://{address}/api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}"))["data"]

    def pay(self) -> None:
        """Gives bob 1."""
        payment = self.inside("pay --from alice --to bob --amount 1")
        assert payment["status"] == "success"
        self.payments.append(payment["digest"])

    def assert_progress(self, witness: str) -> None:
        """A payment is final and then checkpointed, and the load goes on."""
        before = eventually("the load generator is up", self.finalized)
        checkpoint = eventually("it answers", lambda: self.health(witness))["checkpoint"]
        self.pay()
        eventually("checkpoints go on", lambda: self.health(witness)["checkpoint"] > checkpoint + 2)
        eventually("the load goes on", lambda: self.finalized() > before + 5)

    def await_whole(self) -> None:
        """Each validator signs, reaches all the others, and has passed where the foremost was."""
        newest = eventually("all answer", lambda: [self.health(validator)["checkpoint"] for validator in VALIDATORS])

        def is_whole(validator: str) -> bool:
            health = self.health(validator)
            return bool(
                health["phase"] == "open" and health["peers_connected"] == 3 and health["checkpoint"] >= max(newest)
            )

        eventually("all have caught up", lambda: all(map(is_whole, VALIDATORS)))
