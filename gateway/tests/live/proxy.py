"""Debian's nginx in front of the gateway, on loopback, with the configuration that the manual gives."""

import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testnet import ROOT, eventually, gateway_url

NGINX = shutil.which("nginx") or "/usr/sbin/nginx"
BUFFERS = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def nginx(folder: Path) -> Iterator[str]:
    """Gives the address of the explorer behind it."""
    (locations,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    buffers = "".join(f"{name}_temp_path {folder / name};" for name in BUFFERS)
    server = f"server {{ listen 127.0.0.1:{port}; {locations.replace('http://127.0.0.1:8080', gateway_url())} }}"
    process = f"daemon off; master_process off; pid {folder / 'pid'}; events {{}}"
    (folder / "nginx.conf").write_text(f"{process} http {{ access_log off; {buffers} {server} }}")
    with subprocess.Popen([NGINX, "-e", "stderr", "-c", str(folder / "nginx.conf")]) as running:
        try:
            eventually("nginx", lambda: running.poll() is not None or is_listening(port))
            assert running.poll() is None
            yield f"http://127.0.0.1:{port}/chain/"
        finally:
            running.terminate()
