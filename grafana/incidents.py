"""The tiles at the top of Overview. Each names where one kind of incident is, and links to the panels that say why."""

from dataclasses import dataclass

# Not Grafana's own window, which grows with the time range: a tile is about now.
WINDOW = "30s"
# Two scrapes, since validators are scraped at different moments of one's restart.
MOMENT = "10s"
NOWHERE = "none"


def copy_label(expression: str, source: str, target: str) -> str:
    return f'label_replace({expression}, "{target}", "$1", "{source}", "(.*)")'


def as_others_see(expression: str, label: str) -> str:
    """What validators report about the one whose key is in `label`, under that one's name, while it is running.

    The median ignores a reporter that is cut off, slow itself, or lying.
    """
    reports = copy_label(f"quantile by ({label}) (0.5, {expression})", label, "key")
    return f"max by (instance) ({reports} * on (key) group_right cuttlefish_validator_info)"


def answer_time(window: str) -> str:
    """Each validator's mean, for transactions on the fast path. One that answered none is left out."""
    where = 'kind="transaction",path="fast"'
    seconds, answers = (
        f"sum by (instance) (rate(cuttlefish_request_duration_seconds_{part}{{{where}}}[{window}]))"
        for part in ("sum", "count")
    )
    return f"({seconds} / ({answers} > 0))"


def turns(outcome: str, window: str, function: str = "rate") -> str:
    return as_others_see(f'{function}(cuttlefish_leader_turns_total{{outcome="{outcome}"}}[{window}])', "leader")


def turns_due(window: str) -> str:
    """How many of the window's committed anchors each running validator would have led, going by its stake."""
    anchors = f"scalar(sum({turns('committed', window, 'increase')}))"
    return f"(max by (instance) (cuttlefish_stake) / scalar(sum(cuttlefish_stake)) * {anchors})"


def turns_taken(window: str) -> str:
    """Of those that were due. With fewer than five due, chance would decide."""
    return f"({turns('committed', window, 'increase')} / ({turns_due(window)} >= 5))"


def outliers(seconds: str) -> str:
    return f"({seconds} > 3 * scalar(quantile(0.5, {seconds})) + 0.1)"


# A validator lists itself too, at zero.
ROUND_TRIP = as_others_see("cuttlefish_peer_round_trip_seconds > 0", "peer")
PEER_NAMES = copy_label(copy_label("cuttlefish_validator_info", "key", "peer"), "instance", "to")
# Only between validators that are both running.
BROKEN_LINKS = (
    f"((1 - max_over_time(cuttlefish_peer_connected[{MOMENT}]) > 0) * on (peer) group_left (to) {PEER_NAMES})"
)
NOT_SIGNING = f"(max_over_time(cuttlefish_signing[{WINDOW}]) == 0)"
JUST_BACK = f'(min_over_time(up{{job="validator"}}[{WINDOW}]) == 0)'
SLOW = f"({outliers(ROUND_TRIP)} or {outliers(answer_time(WINDOW))})"
BROKEN_LINK_COUNT = f"count by (instance) ({BROKEN_LINKS})"
CUT_OFF = f"{BROKEN_LINK_COUNT} == scalar(max({BROKEN_LINK_COUNT}))"


@dataclass(frozen=True)
class Incident:
    title: str
    description: str
    # It has a series for each place where the incident is, and `label` names that place.
    expression: str
    # Dashboards and panels, the most telling first.
    why: list[tuple[str, str]]
    label: str = "instance"


# fmt: off
INCIDENTS = [
    Incident("Down", "Validators that do not answer Prometheus, or that sign nothing.",
             f'up{{job="validator"}} == 0 or {NOT_SIGNING}',
             [("validators", "Uptime"), ("validators", "Signing"), ("validators", "Memory")]),
    Incident("Slow", "Validators that take over three times as long as is usual, and 100 ms more, to reach or to answer.",
             f"{SLOW} unless on (instance) ({CUT_OFF})",
             [("validators", "Time to answer"), ("validators", "Disk sync, p99"), ("validators", "Processor")]),
    Incident("Cut off", "Of the validators that cannot reach a running peer, those with the most broken links.",
             CUT_OFF,
             [("validators", "Broken links")]),
    Incident("Overloaded", "Validators that refuse requests as busy, or take over 2 s to answer a transaction.",
             f'rate(cuttlefish_refusals_total{{cause="busy"}}[{WINDOW}]) > 0 or {answer_time(WINDOW)} > 2',
             [("validators", "Shed load"), ("validators", "Busy actors"), ("validators", "Admission")]),
    Incident("Contested objects", "Objects for which a transaction has just been refused, because a rival holds the lock.",
             f"label_replace(cuttlefish_last_conflict_info and on (instance) rate(cuttlefish_conflicts_total[{WINDOW}]) > 0,"
             ' "object", "$1…", "object", "(.{12}).*")',
             [("fast-path", "Contested objects"), ("fast-path", "Unlocks")], label="object"),
    Incident("Failing leaders", "Validators that are up, linked and not slow, yet lead under a tenth of their turns.",
             f"{turns_taken(WINDOW)} < 0.1 unless on (instance) ({SLOW} or {BROKEN_LINKS} or {NOT_SIGNING} or {JUST_BACK})",
             [("consensus", "Turns led"), ("consensus", "Turns skipped"), ("consensus", "Signs of a faulty validator")]),
]
# fmt: on


def places(expression: str, label: str) -> str:
    """A series of 1 for each place, in the label `where`. If there is none, and validators are scraped, one of 0."""
    nowhere = f'label_replace(0 * count(up{{job="validator"}}), "where", "{NOWHERE}", "", "")'
    return f"group by (where) ({copy_label(expression, label, 'where')}) or on () {nowhere}"
