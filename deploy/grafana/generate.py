"""Write the dashboards in deploy/grafana/dashboards. Run `make dashboards` after any change here."""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, geomap, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.geomap import TooltipMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${datasource}")
GROUP = 'group=~"$group"'
STORM = f'{GROUP}, id="$storm"'
JOB = 'job=~"stormdepth.*"'
AWAKE = "unless on (group, id) stormdepth_curve_dormant"
NAMES = f"max by (group, id, name) (stormdepth_curve_info{{{GROUP}}} {AWAKE})"
LOGARITHMIC = common.ScaleDistributionConfig().type(kinds.ScaleDistribution.LOG).log(10)


def named(metric: str, selector: str = GROUP) -> str:
    """A curve's figure with its name. All such queries have the same labels, so their tables merge."""
    return f"max by (group, id) (stormdepth_{metric}{{{selector}}}) * on (group, id) group_right () {NAMES}"


def panel(kind: Any, title: str, span: int, height: int = 8) -> Any:
    return kind.Panel().title(title).datasource(SOURCE).span(span).height(height)


def over_time(into: Any, queries: dict[str, str]) -> Any:
    """Add range queries, by legend."""
    for letter, (legend, expression) in zip("ABCDEF", queries.items(), strict=False):
        into.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend).range())
    return into


def as_rows(into: Any, columns: dict[str, str]) -> Any:
    """Add instant queries, merged into one row for each curve and one column for each query."""
    renames = {}
    for letter, (column, expression) in zip("ABCDEF", columns.items(), strict=False):
        into.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).instant().format(PromQueryFormat.TABLE))
        renames[f"Value #{letter}"] = column
    options = {"renameByName": renames, "excludeByName": {"Time": True}}
    return transformed(transformed(into, "merge", {}), "organize", options)


def transformed(into: Any, name: str, options: dict[str, Any]) -> Any:
    return into.with_transformation(models.DataTransformerConfig(id_val=name, options=options))


def rows_of(expression: str) -> Any:
    """An instant query whose result is a table."""
    return prometheus.Dataquery().ref_id("A").expr(expression).instant().format(PromQueryFormat.TABLE)


def with_priority_names(into: Any) -> Any:
    """Show the numbers in the field `priority` as words."""
    names = {str(number): {"text": name} for number, name in enumerate(("no alert", "low", "normal", "high"))}
    mappings = models.DynamicConfigValue(id_val="mappings", value=[{"type": "value", "options": names}])
    return into.override_by_name("priority", [mappings])


def by_priority(into: Any) -> Any:
    return transformed(with_priority_names(into), "sortBy", {"sort": [{"field": "priority", "desc": True}]})


def steps(*pairs: tuple[float | None, str]) -> Any:
    levels = [models.Threshold(value=value, color=colour) for value, colour in pairs]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(levels)


def graph(title: str, unit: str, queries: dict[str, str], span: int = 12) -> Any:
    legend = common.VizLegendOptions().show_legend(True)
    return over_time(panel(timeseries, title, span).unit(unit).legend(legend), queries)


def figure(title: str, expression: str, legend: str = "", unit: str = "short") -> Any:
    query = prometheus.Dataquery().ref_id("A").expr(expression).legend_format(legend or title).instant()
    last = common.ReduceDataOptions().calcs(["lastNotNull"])
    return panel(stat, title, 6, 4).unit(unit).reduce_options(last).thresholds(steps((None, "text"))).with_target(query)


def world(title: str, layer: str, style: dict[str, Any]) -> Any:
    location = (
        common.FrameGeometrySource()
        .mode(kinds.FrameGeometrySourceMode.COORDS)
        .latitude("latitude")
        .longitude("longitude")
    )
    return (
        panel(geomap, title, 12, 13)
        .basemap(common.MapLayerOptions().type("osm-standard").name("Basemap"))
        .view(geomap.MapViewConfig().id("fit").all_layers(True).zoom(4).padding(15))
        .controls(geomap.ControlsOptions().show_zoom(True).show_attribution(True))
        .tooltip(geomap.TooltipOptions().mode(TooltipMode.DETAILS))
        .layers(
            [common.MapLayerOptions().type(layer).name(title).location(location).tooltip(True).config({"style": style})]
        )
    )


def variable(name: str, query: str) -> Any:
    chooser = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).query(query)
    return chooser.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(models.VariableSort.ALPHABETICAL_ASC)


def assemble(title: str, panels: list[Any], *variables: Any, groups_from: str = "reference_curves") -> Any:
    made = dashboard.Dashboard(f"stormdepth: {title}").uid(f"stormdepth-{title.lower()}").tags(["stormdepth"])
    made.timezone("utc").refresh("30s").with_variable(
        dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    )
    groups = (
        variable("group", f"label_values(stormdepth_{groups_from}, group)")
        .multi(True)
        .include_all(True)
        .all_value(".*")
    )
    for one in (groups, *variables):
        made.with_variable(one)
    for number, one in enumerate(panels, 1):
        made.with_panel(one.id(number))
    return made


def storms(title: str = "Storms", since: str = "14d", step: str | None = None) -> Any:
    """`step` is the shortest between two points, in place of the data source's 15 s."""
    # A storm too young to judge has no p-value yet, and is listed as ordinary.
    p_value = f"({named('curve_p_value')}) or {NAMES}"
    priority = f"({named('curve_priority')}) or 0 * {NAMES}"
    markers = {
        # With a text and no symbol, Grafana leaves out the layer that draws the markers.
        "symbol": {"mode": "fixed", "fixed": "img/icons/marker/circle.svg"},
        "size": {"fixed": 9},
        "opacity": 0.9,
        "color": {"field": "priority"},
        "text": {"mode": "field", "field": "name"},
        "textConfig": {"fontSize": 13, "offsetY": -17},
    }
    position = {axis: f"curve_{axis}_degrees" for axis in ("latitude", "longitude")}
    live = as_rows(
        world("Live and alerting storms", "markers", markers),
        {axis: named(m) for axis, m in position.items()} | {"priority": priority},
    )
    live.thresholds(steps((None, "blue"), (1, "yellow"), (2, "orange"), (3, "red")))
    live.description("Red is high priority, orange normal and yellow low. Blue has no alert. The table gives the same.")
    with_priority_names(live)
    live.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.THRESHOLDS))
    route = world("Route of $storm", "route", {"size": {"fixed": 3}, "opacity": 1, "color": {"fixed": "blue"}})
    route.description("Positions as Prometheus scraped them. The daemon's own page has the whole track.")
    over_time(route, {axis: f"max(stormdepth_{metric}{{{STORM}}})" for axis, metric in position.items()})
    depth = f'{GROUP}, kind="amplitude"'
    ranking = {"priority": priority, "p-value of its shape": p_value, "depth": named("curve_depth", depth)}
    headlines = (
        f"max by (group, id) (stormdepth_curve_priority{{{GROUP}}} {AWAKE})"
        f" * on (group, id) group_right () max by (group, id, headline) (stormdepth_curve_headline{{{GROUP}}})"
    )
    open_alerts = transformed(
        panel(table, "Open alerts, the highest priority first", 24, 6).with_target(rows_of(headlines)).no_value("None"),
        "organize",
        {
            "excludeByName": {"Time": True, "id": True},
            "indexByName": {"Value": 0, "headline": 1, "group": 2},
            "renameByName": {"Value": "priority"},
        },
    )
    findings = (
        f"max by (group, id, finding) (stormdepth_curve_finding{{{GROUP}}}) * on (group, id) group_left (name) {NAMES}"
    )
    by_judge = f"max by (finding) (stormdepth_curve_finding_p_value{{{STORM}}})"
    panels = [
        figure("High priority", f"count(stormdepth_curve_priority{{{GROUP}}} == 3 {AWAKE}) or vector(0)").thresholds(
            steps((None, "text"), (1, "red"))
        ),
        figure("Alerting", f"count(stormdepth_curve_alerting{{{GROUP}}} > 0 {AWAKE}) or vector(0)"),
        figure("Live", f"sum(stormdepth_live_curves{{{GROUP}}})"),
        figure("Alerts raised", f'round(sum(increase(stormdepth_alerts_total{{{GROUP}, event="raised"}}[$__range])))'),
        by_priority(open_alerts),
        live,
        transformed(route, "joinByField", {"byField": "Time", "mode": "inner"}),
        transformed(
            panel(table, "Findings", 12).with_target(rows_of(findings)).no_value("None"),
            "organize",
            {
                "excludeByName": {"Time": True, "Value": True},
                "indexByName": {"name": 0, "finding": 1, "group": 2, "id": 3},
            },
        ),
        graph(
            "Curves with each finding",
            "short",
            {"{{finding}}": f"count by (finding) (stormdepth_curve_finding{{{GROUP}}} {AWAKE})"},
        ),
        graph(
            "Depth against the whisker",
            "none",
            {
                "{{name}}": named("curve_depth", depth),
                "whisker of {{group}}": f"max by (group) (stormdepth_whisker{{{depth}}})",
                "newest finished in {{group}}": f"max by (group) (stormdepth_last_depth{{{depth}}})",
            },
        ),
        graph("Rarity of shape: lower is stranger", "percentunit", {"{{name}}": named("curve_p_value")}),
        graph("Each judge's p-value for $storm: lower is rarer", "none", {"{{finding}}": by_judge}).scale_distribution(
            LOGARITHMIC
        ),
        by_priority(as_rows(panel(table, "Live and alerting", 12), ranking)),
        graph("References", "short", {"{{group}}": f"max by (group) (stormdepth_reference_curves{{{GROUP}}})"}),
        graph(
            "Alerts",
            "short",
            {"{{event}}": f"sum by (event) (increase(stormdepth_alerts_total{{{GROUP}}}[$__rate_interval]))"},
        ),
    ]
    for one in panels if step else ():
        one.interval(step)
    # `label_values` would also list the storms that have ended within the dashboard's range. The most urgent is first.
    present = f"({priority}) and on (group, id) stormdepth_curve_latitude_degrees"
    chooser = variable("storm", f"query_result(sort_desc(max by (id) ({present})))")
    chooser.regex('/id="([^"]*)"/').sort(models.VariableSort.DISABLED)
    return assemble(title, panels, chooser).time(f"now-{since}", "now")


def replay() -> Any:
    """The same, for a replay in which a storm lives for minutes."""
    return storms("Replay", "15m", "5s").refresh("5s")


def machines() -> Any:
    """One machine is one group. Only a group with the degradation judge counts as a machine."""
    is_machine = "and on (group) stormdepth_group_degraded"

    def by_group(metric: str) -> str:
        return f"max by (group) (stormdepth_{metric}{{{GROUP}}} {is_machine})"

    def cycles(status: str, period: str) -> str:
        selector = f'{GROUP}, status=~"{status}"'
        return f"sum by (group) (increase(stormdepth_curves_total{{{selector}}}[{period}]) {is_machine})"

    def finished(period: str) -> str:
        return f"sum by (group) (increase(stormdepth_finished_curves_total{{{GROUP}}}[{period}]) {is_machine})"

    def headlines(title: str, condition: str, span: int, height: int) -> Any:
        expression = f"max by (group, id, headline) (stormdepth_curve_headline{{{GROUP}}} {is_machine}) {condition}"
        query = rows_of(expression)
        only_text = {"excludeByName": {"Time": True, "Value": True, "group": True, "id": True}}
        return transformed(panel(table, title, span, height).with_target(query).no_value("None"), "organize", only_text)

    degraded = by_group("group_degraded")
    is_degradation = 'on (group, id) stormdepth_curve_finding{finding="degradation"}'
    p_values = {"{{group}}": by_group("last_p_value"), "budget of {{group}}": by_group("budget_ratio")}
    judged = cycles("normal|unusual|outlier", "$__rate_interval")
    panels = [
        figure("Machines with a lasting fault", f"sum({degraded})").thresholds(steps((None, "green"), (1, "red"))),
        figure("Machines", f"count({degraded})"),
        figure("Cycles", f"round(sum({finished('$__range')}))"),
        figure("References", by_group("reference_curves"), "{{group}}"),
        headlines("Lasting faults", f"and {is_degradation}", 24, 5),
        graph("The latest cycle's p-value: lower is stranger", "none", p_values).scale_distribution(LOGARITHMIC),
        graph(
            "Share of scores that are flagged",
            "percentunit",
            {"{{group}}": f"{cycles('unusual|outlier', '$__rate_interval')} / {judged}"},
        ),
        graph("Lasting fault", "bool_yes_no", {"{{group}}": degraded}).min(0).max(1).decimals(0),
        graph("Cycles a minute", "short", {"{{group}}": finished("$__rate_interval").replace("increase", "60 * rate")}),
        headlines("Unusual cycles of the last 15 minutes", f"unless {is_degradation}", 24, 8),
    ]
    return assemble("Machines", panels, groups_from="group_degraded").time("now-6h", "now")


def operations() -> Any:
    def rate(metric: str, by: str) -> str:
        return f"sum by ({by}) (rate(stormdepth_{metric}[$__rate_interval]))"

    def up(title: str, expression: str, legend: str) -> Any:
        return figure(title, expression, legend, "bool_yes_no").thresholds(steps((None, "red"), (1, "green")))

    buckets = rate("scoring_seconds_bucket", "le")
    return assemble(
        "Operations",
        [
            up("Ready", "min(stormdepth_ready)", "ready"),
            up("Source up", "min by (source) (stormdepth_source_up)", "{{source}}"),
            figure("Since the last message", "time() - max(stormdepth_last_message_timestamp_seconds)", unit="s"),
            figure("Failed commits", "round(sum(increase(stormdepth_store_failures_total[$__range])))"),
            graph("Throughput", "ops", {"{{status}}": rate(f"curves_total{{{GROUP}}}", "status")}),
            graph(
                "Time to score",
                "s",
                {"median": f"histogram_quantile(0.5, {buckets})", "99%": f"histogram_quantile(0.99, {buckets})"},
            ),
            graph("Lag", "short", {"partition {{partition}}": "max by (partition) (stormdepth_consumer_lag_messages)"}),
            graph("Rejections", "ops", {"{{reason}}": rate("rejected_total", "reason")}),
            graph(
                "Share of time, by group", "percentunit", {"{{group}}": rate("group_scoring_seconds_total", "group")}
            ),
            graph("Curves held, by group", "bytes", {"{{group}}": "max by (group) (stormdepth_held_bytes)"}),
            graph("Published", "ops", {"{{instance}}": rate("published_total", "instance")}, 6),
            graph("Memory", "bytes", {"{{instance}}": f"process_resident_memory_bytes{{{JOB}}}"}, 6),
            graph(
                "CPU", "percentunit", {"{{instance}}": f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"}, 6
            ),
            graph("Pairs aligned", "ops", {"{{instance}}": rate("distances_total", "instance")}, 6),
        ],
    ).time("now-6h", "now")


def render() -> dict[str, str]:
    """Each dashboard's file name and text."""
    plain = {
        f"{make.__name__}.json": json.loads(JSONEncoder().encode(make().build()))
        for make in (storms, replay, machines, operations)
    }
    return {name: json.dumps(content, indent=2, sort_keys=True) + "\n" for name, content in plain.items()}


if __name__ == "__main__":
    for name, text in render().items():
        (Path(__file__).parent / "dashboards" / name).write_text(text)
