"""The kinds of panel that the dashboards use, and the pieces of their queries."""

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, text, timeseries
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueGraphMode,
    BigValueTextMode,
    LegendDisplayMode,
    LegendPlacement,
    ScaleDistribution,
    StackingMode,
    TooltipDisplayMode,
    VisibilityMode,
)
from grafana_foundation_sdk.models.dashboard import DashboardLinkType, DataSourceRef, Threshold, ThresholdsMode

Panel = stat.Panel | text.Panel | timeseries.Panel
PROMETHEUS = DataSourceRef(type_val="prometheus", uid="prometheus")


def rate(metric: str) -> str:
    return f"rate(cuttlefish_{metric}[$__rate_interval])"


def total(metric: str, by: str = "") -> str:
    """The rate of something that each process counts only its own share of."""
    return f"sum by ({by}) ({rate(metric)})"


def agreed(metric: str, by: str = "") -> str:
    """The rate of something that every process counts all of. The median ignores one that is catching up."""
    return f"quantile by ({by}) (0.5, {rate(metric)})"


def quantile(share: float, histogram: str, by: str = "", where: str = "") -> str:
    """Quantiles cannot be averaged, so the buckets are summed first."""
    labels = ", ".join(filter(None, ["le", by]))
    return f"histogram_quantile({share}, {total(f'{histogram}_bucket{{{where}}}', labels)})"


def mean(histogram: str, where: str) -> str:
    """At the median process. Unlike quantiles, the means of successive stages add up."""
    seconds, count = (rate(f"{histogram}_{part}{{{where}}}") for part in ("sum", "count"))
    return f"quantile(0.5, {seconds} / ({count} > 0))"


def spread(histogram: str, where: str = "") -> dict[str, str]:
    return {f"p{percent}": quantile(percent / 100, histogram, where=where) for percent in (50, 90, 99)}


def each(expression: str) -> dict[str, str]:
    return {"{{instance}}": expression}


def query(position: int, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(PROMETHEUS).ref_id(chr(ord("A") + position)).expr(expression)


def figure(title: str, description: str, unit: str, expression: str, *, bad_from: float | None = None) -> Panel:
    """One number, which turns red at `bad_from`."""
    steps = [Threshold(color="green" if bad_from else "text")]
    steps += [Threshold(value=bad_from, color="red")] if bad_from else []
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(PROMETHEUS)
        .span(4)
        .height(4)
        .color_mode(BigValueColorMode.VALUE)
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(query(0, expression).instant())
    )


def tile(title: str, description: str, expression: str, links: dict[str, str]) -> Panel:
    """Shows the label `where` of each series, on red if its value is 1. `links` maps titles to URLs."""
    steps = [Threshold(color="green"), Threshold(value=1, color="red")]
    built = [dashboard.DashboardLink(name).type(DashboardLinkType.LINK).url(url) for name, url in links.items()]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .unit("none")
        .datasource(PROMETHEUS)
        .span(4)
        .height(4)
        .color_mode(BigValueColorMode.BACKGROUND)
        .graph_mode(BigValueGraphMode.NONE)
        .text_mode(BigValueTextMode.NAME)
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .links([*built])
        .data_links([*built])
        .with_target(query(0, expression).legend_format("{{where}}").instant())
    )


def note(title: str, markdown: str) -> Panel:
    return text.Panel().title(title).content(markdown).span(8).height(8)


def graph(
    title: str,
    description: str,
    unit: str,
    lines: dict[str, str],
    *,
    from_zero: bool = True,
    stacked: bool = False,
    logarithmic: bool = False,
) -> Panel:
    """`lines` maps each legend to its query. Numbers that only rise need an axis that fits them, not `from_zero`.

    Times need a `logarithmic` axis where one slow moment would otherwise flatten the median.
    """
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    panel = (
        timeseries.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(PROMETHEUS)
        .span(8)
        .height(8)
        .fill_opacity(8)
        .show_points(VisibilityMode.NEVER)
        .legend(legend.placement(LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI))
    )
    if logarithmic:
        panel.scale_distribution(common.ScaleDistributionConfig().type(ScaleDistribution.LOG).log(10))
    elif from_zero:
        panel.min(0)
        if unit not in ("s", "percentunit"):
            # So that a line of zeros gets a scale, and a single event does not look like a flood.
            panel.axis_soft_max(1)
    if stacked:
        panel.stacking(common.StackingConfig().mode(StackingMode.NORMAL)).fill_opacity(60)
    for position, (name, expression) in enumerate(lines.items()):
        panel.with_target(query(position, expression).legend_format(name).range())
    return panel
