"""A testnet under light load, and a real Prometheus that runs on the configuration that `testnet up` wrote."""

import json
import math
import os
import re
import secrets
import socket
import subprocess
import urllib.parse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import incidents
from commands import BINARY, ENVIRONMENT, PROMETHEUS_IMAGE, ROOT, eventually, run, works
from deployment import fetch

# Scrapes and windows are five times as short as they are for users, so that an incident shows and clears in seconds.
SCRAPE = "1s"
SHORTER = {
    f"[{incidents.MOMENT}]": "[2s]",
    f"[{incidents.WINDOW}]": "[6s]",
    "$__rate_interval": "6s",
    "$__interval_ms": "5000",
    "$__interval": "5s",
}


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


class Watched:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.address = free_address()

    def cuttlefish(self, command: str, status: int = 0) -> Any:
        return json.loads(run(BINARY, "--json", "--dir", self.folder, "--timeout=2m", *command.split(), status=status))

    @contextmanager
    def load(self, flags: str) -> Iterator[None]:
        command = [BINARY, "--dir", str(self.folder), "--timeout=2m", "bench", "--until-stopped", *flags.split()]
        with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as generator:
            try:
                yield
            finally:
                generator.kill()

    def query(self, expression: str) -> list[Any]:
        for long, short in SHORTER.items():
            expression = expression.replace(long, short)
        answer = fetch(f"http://{self.address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        return list(json.loads(answer)["data"]["result"])

    def read(self, panel: Any) -> dict[str, float]:
        """The newest value of each line that a panel shows, by its legend."""
        lines = {}
        for target in panel["targets"]:
            for series in self.query(target["expr"]):
                legend = re.sub(r"\{(\{\w+\})\}", r"\1", target["legendFormat"]).format_map(series["metric"])
                lines[legend] = float(series["value"][1])
        return {legend: value for legend, value in lines.items() if math.isfinite(value)}


@contextmanager
def watched(folder: Path, max_unsettled: int) -> Iterator[Watched]:
    net, container = Watched(folder), f"cuttlefish{secrets.token_hex(4)}"
    with ExitStack() as cleanup:
        cleanup.callback(net.cuttlefish, "testnet reset")
        net.cuttlefish("testnet up --detach")
        net.cuttlefish("testnet down")
        for settings in folder.glob("validator-*/node.toml"):
            settings.write_text(f"{settings.read_text()}\n[limits]\nmax_unsettled = {max_unsettled}\n")
        config = Path(net.cuttlefish("testnet up --detach")["prometheus_config"])

        # The manual's steps for the alerts and for a load generator.
        generator = free_address()
        config.with_name("alerts.yml").write_text((ROOT / "docker/prometheus/alerts.yml").read_text())
        config.with_name("load-targets.yml").write_text(f"- {{targets: ['{generator}'], labels: {{job: load}}}}\n")
        quick = config.with_name("quick.yml")
        quick.write_text(config.read_text().replace("5s", SCRAPE))

        cleanup.callback(works, "docker", "rm", "--force", container)
        options = ["--detach", f"--name={container}", "--network=host", "--cap-drop=ALL", f"--user={os.getuid()}"]
        flags = ["--config.file=/config/quick.yml", "--storage.tsdb.path=/prometheus/data"]
        program = [PROMETHEUS_IMAGE, "prometheus", *flags, f"--web.listen-address={net.address}"]
        run("docker", "run", *options, f"--volume={config.parent}:/config:ro", *program)
        cleanup.enter_context(net.load(f"--rate 5 --workload transfer=4,unlock=1 --metrics {generator}"))
        eventually(
            "Prometheus scrapes four validators, the gateway and the load", lambda: len(net.query("up == 1")) == 6
        )
        yield net
