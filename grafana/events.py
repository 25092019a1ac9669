"""The events that every graph marks."""

from typing import Any

from grafana_foundation_sdk.builders import dashboard
from panels import PROMETHEUS

EARLIER_BUILDS = "last_over_time(cuttlefish_build_info[1h] offset $__interval)"


def rises(gauge: str) -> str:
    """Has the new value in a label of the gauge's name."""
    return f'count_values("{gauge}", max(cuttlefish_{gauge}) > max(cuttlefish_{gauge} offset $__interval))'


# Each has a colour, a title and a query. Grafana marks the times at which the query has a value other than zero.
EVENTS = {
    "Epochs": ("blue", "Epoch {{epoch}} began", rises("epoch")),
    "Restarts": (
        "orange",
        "{{instance}} started",
        # By its age, because a change of the start time would be missed after a long absence.
        'time() - cuttlefish_process_start_time_seconds{job="validator"} < $__interval_ms / 1000 + 10',
    ),
    "Upgrades": (
        "purple",
        "{{instance}} runs {{version}}",
        f"(cuttlefish_build_info unless {EARLIER_BUILDS}) and on (instance) {EARLIER_BUILDS}",
    ),
    "New rules": ("purple", "Rules {{rules}} apply", rises("rules")),
}


def queries() -> list[dashboard.AnnotationQuery]:
    return [
        dashboard.AnnotationQuery().name(name).datasource(PROMETHEUS).enable(True).icon_color(colour).expr(expression)
        for name, (colour, _, expression) in EVENTS.items()
    ]


def add_titles(document: Any) -> None:
    """These options belong to Grafana's Prometheus plug-in, and the SDK has no model of them."""
    for annotation in document["annotations"]["list"]:
        annotation.update(titleFormat=EVENTS[annotation["name"]][1], step="10s")
