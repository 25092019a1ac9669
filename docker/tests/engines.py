"""Docker engines that stand in for hosts. Each has namespaces of its own, and none touches this machine's network."""

import secrets
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from commands import eventually, run, works

# A /run of its own keeps an engine from finding this machine's containerd. No registry is in reach, so it pulls nothing.
START = 'mount -t tmpfs tmpfs /run && hostname "$0" && DOCKER_SERVICE_PREFER_OFFLINE_IMAGE=1 exec dockerd "$@"'


@dataclass(frozen=True)
class Engine:
    name: str
    address: str
    socket: str
    switch: str

    def docker(self, *arguments: str | Path, env: dict[str, str] | None = None, given: str = "") -> str:
        return run("docker", *arguments, env={**(env or {}), "DOCKER_HOST": self.socket}, given=given)

    def plug(self, is_in: bool) -> None:
        run("ip", "-n", self.switch, "link", "set", self.name, "up" if is_in else "down")


def add_namespace(cleanup: ExitStack, name: str) -> None:
    run("ip", "netns", "add", name)
    cleanup.callback(works, "ip", "netns", "delete", name)
    run("ip", "-n", name, "link", "set", "lo", "up")


def remove_cgroups(name: str) -> None:
    for root in [*Path("/sys/fs/cgroup").glob(f"*/{name}"), *Path("/sys/fs/cgroup").glob(name)]:
        eventually("its processes are gone", partial(works, "find", str(root), "-depth", "-type", "d", "-delete"))


def start(cleanup: ExitStack, switch: str, folder: Path, index: int) -> Engine:
    name, namespace = f"host-{index}", f"{switch}-{index}"
    engine = Engine(name, f"192.0.2.{10 + index}", f"unix://{folder}/{name}.sock", switch)
    add_namespace(cleanup, namespace)
    run("ip", "-n", switch, "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", namespace)
    run("ip", "-n", switch, "link", "set", name, "master", "switch", "up")
    run("ip", "-n", namespace, "address", "add", f"{engine.address}/24", "dev", "eth0")
    run("ip", "-n", namespace, "link", "set", "eth0", "up")

    # Killing the first process of a PID namespace ends all the others, and with them their mounts.
    isolated = ["unshare", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
    flags = [f"--host={engine.socket}", f"--data-root={folder / name}", f"--cgroup-parent=/{switch}/{name}"]
    flags += [f"--config-file={folder}/daemon.json", "--exec-opt=native.cgroupdriver=cgroupfs"]
    log = cleanup.enter_context((folder / f"{name}.log").open("w"))
    command = ["nsenter", f"--net=/run/netns/{namespace}", *isolated, "sh", "-c", START, name, *flags]
    daemon = cleanup.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
    cleanup.callback(daemon.kill)

    def answers() -> str:
        assert daemon.poll() is None, Path(log.name).read_text()
        return engine.docker("version")

    eventually(f"{name} answers", answers)
    return engine


@contextmanager
def engines(count: int) -> Iterator[list[Engine]]:
    """They are plugged into a bridge in one more namespace, from which a client reaches their published ports."""
    switch = f"cuttlefish{secrets.token_hex(4)}"
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix=switch)))
        (folder / "daemon.json").write_text("{}")
        cleanup.callback(remove_cgroups, switch)
        add_namespace(cleanup, switch)
        run("ip", "-n", switch, "link", "add", "name", "switch", "up", "type", "bridge")
        run("ip", "-n", switch, "address", "add", "192.0.2.1/24", "dev", "switch")
        yield [start(cleanup, switch, folder, index) for index in range(count)]
