"""The dashboards as Grafana would read them: from their files, and by following their links."""

import json
import re
from typing import Any

from commands import ROOT


def dashboard(name: str) -> Any:
    return json.loads((ROOT / f"grafana/dashboards/{name}.json").read_text())


def panel(name: str, title: str) -> Any:
    (found,) = (one for one in dashboard(name)["panels"] if one["title"] == title)
    return found


def follow(link: Any) -> Any:
    """The panel that a link opens."""
    target = re.match(r"/d/cuttlefish-([\w-]+)\?viewPanel=(\d+)", link["url"])
    assert target, link
    (found,) = (one for one in dashboard(target[1])["panels"] if one["id"] == int(target[2]))
    return found


def queries(shown: Any) -> list[str]:
    return [target["expr"] for target in shown.get("targets", [])]
