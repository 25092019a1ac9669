"""What each experiment shows, in sentences that are worked out from its report."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import linear_regression
from typing import Any

Json = dict[str, Any]


@dataclass(frozen=True)
class Figure:
    """One measure of one case, over its repetitions."""

    mean: float
    min: float
    max: float
    lower_bound: bool

    def __str__(self) -> str:
        digits = 1 if self.mean < 100 else 0
        return f"{'at least ' if self.lower_bound else ''}{self.mean:,.{digits}f}"

    def is_below(self, other: "Figure") -> bool:
        """In every run, and not only on average."""
        return self.max < other.min and not self.lower_bound


Curve = dict[float, Figure]


def figure(case: Json, measure: str) -> Figure:
    return Figure(**case["measures"][measure])


def curve(report: Json, variant: str, measure: str) -> Curve:
    """By the value of the variant's one swept flag, in rising order. Delays are in ms."""
    points = {}
    for case in report["cases"]:
        if case["variant"] == variant:
            (value,) = case["values"].values()
            points[float(str(value).removesuffix("ms").removesuffix("%"))] = figure(case, measure)
    return dict(sorted(points.items()))


def capacity(report: Json, variant: str) -> str:
    sustained = curve(report, variant, "sustained_per_s")
    held = max((rate for rate, runs in sustained.items() if runs.min > 0), default=None)
    if held is None:
        return "no rate was sustained in every run"
    above = min((rate for rate in sustained if rate > held), default=None)
    limit = "no higher rate was tried" if above is None else f"{above:,.0f} was not"
    return f"{held:,.0f} a second was sustained in every run, and {limit}"


def light_load_and_capacity(report: Json, variant: str, subject: str) -> str:
    rate, latency = next(iter(curve(report, variant, "p50_ms").items()))
    return f"{subject}, the median is {latency} ms at {rate:,.0f} a second; {capacity(report, variant)}."


def throughput(report: Json) -> list[str]:
    fast, ordered = curve(report, "fast path", "p50_ms"), curve(report, "consensus", "p50_ms")
    rates = [rate for rate in fast if rate in ordered]
    even = next((rate for rate in rates if not fast[rate].is_below(ordered[rate])), None)
    if even is None:
        verdict = f"The fast path is the quicker at every rate at which both ran, up to {rates[-1]:,.0f} a second."
    else:
        verdict = (
            f"**The fast path stops paying at {even:,.0f} a second:** that is the lowest rate at which it was not the "
            f"quicker in every run ({fast[even]} against {ordered[even]} ms)."
        )
    return [
        light_load_and_capacity(report, "fast path", "On the fast path"),
        light_load_and_capacity(report, "consensus", "Through consensus"),
        verdict,
    ]


def relay(report: Json) -> list[str]:
    sentences = []
    for variant in ("relayed votes", "two round trips"):
        medians = curve(report, variant, "p50_ms")
        fit = linear_regression(list(medians), [median.mean for median in medians.values()])
        delay, median = list(medians.items())[-1]
        sentences.append(
            f"With {variant}, the best line through the medians is {fit.slope:.1f} delays plus {fit.intercept:.0f} ms. "
            f"At {delay:.0f} ms a link, a payment takes {median} ms."
        )
    return sentences


def between(points: Curve, x: float) -> float:
    """On the straight line between the two nearest points."""
    (left, low), (right, high) = next(pair for pair in pairwise(points.items()) if x <= pair[1][0])
    return low.mean + (high.mean - low.mean) * (x - left) / (right - left)


def contention(report: Json) -> list[str]:
    unlock, shared = curve(report, "FastUnlock", "mean_ms"), curve(report, "shared object", "mean_ms")
    gains = [(percent, between(shared, percent) - mean.mean) for percent, mean in unlock.items()]
    crossing = next(((last, first) for last, first in pairwise(gains) if first[1] <= 0), None)
    if gains[0][1] <= 0:
        verdict = "**The fast path does not pay here:** a shared object is as quick even with no collisions."
    elif crossing is None:
        verdict = "FastUnlock is quicker than a shared object however many operations collide."
    else:
        (left, gain), (right, loss) = crossing
        even = left + (right - left) * gain / (gain - loss)
        verdict = (
            f"**The fast path stops paying when about {even:.0f}% of operations collide**, "
            f"by a straight line between the runs at {left:.0f}% and {right:.0f}%."
        )
    waiting = curve(report, "wait for the epoch", "mean_ms")
    some = list(waiting)[1]
    return [
        (
            f"With no collisions, a collective object takes {unlock[0]} ms and a shared one {shared[0]} ms. "
            f"When all collide, they take {unlock[100]} and {shared[100]} ms."
        ),
        verdict,
        f"Without FastUnlock, the mean is {waiting[some]} ms when {some:.0f}% collide, against {unlock[some]} ms with it.",
    ]


def faults(report: Json) -> list[str]:
    healthy, *others = report["cases"]
    sentences = []
    for measure, name in (("p50_ms", "median"), ("p99_ms", "99th percentile")):
        base = figure(healthy, measure)
        slower = [case for case in others if base.is_below(figure(case, measure))]
        listed = ", ".join(f"{case['name']} ({figure(case, measure)} ms)" for case in slower) or "none"
        sentences.append(f"The healthy {name} is {base} ms. Slower than that in every run: {listed}.")
    lossy = [case["name"] for case in report["cases"] if figure(case, "errors").max + figure(case, "unsent").max > 0]
    sentences.append(f"Operations were lost in: {', '.join(lossy)}." if lossy else "No operation was lost in any case.")
    return sentences


def committee(report: Json) -> list[str]:
    sentences = []
    for variant, subject in (("payment", "A payment"), ("unlock", "An unlock")):
        medians = curve(report, variant, "p50_ms")
        sentences.append(
            f"{subject} takes " + ", ".join(f"{ms} ms on {size:.0f} validators" for size, ms in medians.items()) + "."
        )
    return sentences


def signatures(report: Json) -> list[str]:
    return [light_load_and_capacity(report, scheme, f"With {scheme}") for scheme in ("Ed25519", "BLS")]
