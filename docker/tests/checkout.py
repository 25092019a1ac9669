"""A checkout of what Compose reads, as awkward as a stranger's can be."""

import re
import shutil
from pathlib import Path

from commands import ROOT, run

PARTS = [".dockerignore", ".gitattributes", "docker", "docker-compose.yml", "grafana"]


def check_out(scratch: Path, product: str) -> Path:
    """Made under umask 027 and with `core.autocrlf=true`. Its Dockerfile takes the program from the image `product`."""
    origin, checkout = scratch / "origin", scratch / "checkout"
    origin.mkdir()
    for part in PARTS:
        if (ROOT / part).is_dir():
            shutil.copytree(ROOT / part, origin / part)
        else:
            shutil.copy(ROOT / part, origin)

    dockerfile = origin / "docker/Dockerfile"
    stand_in = f"FROM {product} AS build\n\nFROM runtime\n"
    text, count = re.subn(r"FROM \$\{RUST_IMAGE\}.*\nFROM runtime\n", stand_in, dockerfile.read_text(), flags=re.DOTALL)
    assert count == 1
    dockerfile.write_text(text.replace("/source/target/release/", "/usr/local/bin/"))

    run("git", "-C", origin, "init", "--quiet")
    run("git", "-C", origin, "add", "--all")
    script = 'umask 027 && git -C "$0" -c core.autocrlf=true checkout-index --all --prefix "$1/"'
    run("sh", "-c", script, origin, checkout)
    return checkout
