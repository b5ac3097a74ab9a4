"""Writes the dashboards beside this file: python deploy/grafana/generate.py"""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import common as parts
from grafana_foundation_sdk.builders import dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
FEEDS = 'feed=~"$feed"'
STATE_COLOURS = {"in_control": "green", "out_of_control": "red", "stale": "orange", "warming": "blue"}
NAMED = "* ignoring (series_id, series_name) group_left (series_id, series_name) trigg_series_info"
FOR_LINKS = ("series_id", "alarm_url", "alarm_link")
TO_SERIES = "/d/trigg-series?var-feed=${__data.fields.Feed:percentencode}&var-series=${__data.fields.series_id}"
TO_COHORT = "/d/trigg-cohorts?var-feed=${__data.fields.Feed:percentencode}&var-cohort=${__data.fields.series_id}"
ID_AND_NAME = r'/series_id="(?<value>\w+)".*series_name="(?<text>[^"]*)"/'


class Marks:
    """Builds the annotation of some alarms. The SDK lacks the fields from which Prometheus' annotations take text."""

    def __init__(self, query: str) -> None:
        self._marks = dashboard.AnnotationQuery().name("Alarms").datasource(SOURCE).icon_color("red").expr(query)

    def build(self) -> dict[str, Any]:
        text = {"titleFormat": "{{series_name}}", "textFormat": "{{alarm_summary}}", "tagKeys": "kind"}
        return {**self._marks.enable(True).build().to_json(), **text}


def setting(name: str, value: Any) -> model.DynamicConfigValue:
    return model.DynamicConfigValue(id_val=name, value=value)


def colour(name: str) -> model.DynamicConfigValue:
    return setting("color", {"mode": "fixed", "fixedColor": name})


def steps(base: str, *above: tuple[float, str]) -> dashboard.ThresholdsConfig:
    levels = [model.Threshold(value, name) for value, name in ((None, base), *above)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(levels)


def figure(title: str, query: str, unit: str = "short", colours: Any = None, width: int = 4) -> stat.Panel:
    panel = stat.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(4)
    panel.reduce_options(parts.ReduceDataOptions().calcs(["lastNotNull"])).thresholds(colours or steps("text"))
    return panel.with_target(prometheus.Dataquery().expr(query).instant().ref_id("A"))


def graph(title: str, queries: dict[str, str], unit: str = "short", width: int = 12) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(9)
    panel.legend(parts.VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM))
    for reference, (legend, query) in zip("ABCDEF", queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().expr(query).range().legend_format(legend).ref_id(reference))
    return panel


def against_limit(title: str, queries: dict[str, str]) -> timeseries.Panel:
    panel = graph(title, queries, width=16).thresholds(steps("transparent", (1, "red"))).axis_soft_max(1.2).min(0)
    return panel.thresholds_style(parts.GraphThresholdsStyleConfig().mode(common.GraphTresholdsStyleMode.DASHED))


def listing(title: str, query: str, columns: dict[str, str], width: int = 12, rising: bool = False) -> table.Panel:
    """A table of the labels in `columns`. Those that links need are there too, hidden."""
    shown = {"names": [*columns, *FOR_LINKS]}
    order = {"renameByName": columns, "indexByName": {name: place for place, name in enumerate(columns)}}
    panel = table.Panel().title(title).datasource(SOURCE).span(width).height(9)
    panel.with_target(prometheus.Dataquery().expr(query).instant().format(PromQueryFormat.TABLE).ref_id("A"))
    panel.with_transformation(model.DataTransformerConfig(id_val="filterFieldsByName", options={"include": shown}))
    panel.with_transformation(model.DataTransformerConfig(id_val="organize", options=order))
    if "Value" in columns:
        panel.sort_by([parts.TableSortByFieldState().display_name(columns["Value"]).desc(not rising)])
    return panel.override_by_regexp("|".join(FOR_LINKS), [setting("custom.hidden", True)])


def link(title: str, url: str, **more: Any) -> list[model.DynamicConfigValue]:
    return [setting("links", [{"title": title, "url": url, **more}])]


def ranking(title: str, query: str, value: str, rising: bool = False) -> table.Panel:
    ranked = f"{'bottomk' if rising else 'topk'}(20, {query} {NAMED})"
    panel = listing(title, ranked, {"feed": "Feed", "series_name": "Series", "Value": value}, rising=rising)
    return panel.override_by_name("Series", link("Its dashboard", TO_SERIES))


def worst_cohorts(feeds: str) -> table.Panel:
    named = "* ignoring (series_name) group_left (series_name) trigg_cohort_info"
    ranked = f"topk(20, trigg_cohort_signal{{{feeds}}} {named})"
    panel = listing(
        "Worst cohorts (1 is the limit)", ranked, {"feed": "Feed", "series_name": "Cohort", "Value": "Score"}
    )
    return panel.override_by_name("Cohort", link("Its dashboard", TO_COHORT))


def with_link(query: str) -> str:
    """Alarms, each with an `alarm_link`: to its series' dashboard, or to Trigg's page if it has no series of its own.

    A data link is one template for all rows, so the query makes the choice. Grafana resolves "d/" against its root.
    """
    own = f'{query} and on (series_id) trigg_series_info{{feed!~".*[&%].*"}}'  # PromQL cannot escape a name
    own = f'label_join({own}, "alarm_link", "&var-series=", "feed", "series_id")'
    own = f'label_replace({own}, "alarm_board", "d/trigg-series", "feed", ".*")'
    own = f'label_join({own}, "alarm_link", "?var-feed=", "alarm_board", "alarm_link")'
    return f'{own} or ignoring (alarm_link, alarm_board) label_join({query}, "alarm_link", "", "alarm_url")'


def alarms(title: str, query: str) -> table.Panel:
    columns = {"feed": "Feed", "series_name": "Series", "kind": "Kind", "alarm_summary": "What happened"}
    panel = listing(title, with_link(query), columns, width=24).no_value("None")
    panel.override_by_name("Series", link("Its charts", "${__data.fields.alarm_link:raw}"))
    in_trigg = link("Open in Trigg", "${__data.fields.alarm_url:raw}", targetBlank=True)
    return panel.override_by_name("What happened", in_trigg)


def variable(name: str, query: str) -> dashboard.QueryVariable:
    chosen = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).query(query)
    return chosen.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)


def board(name: str, panels: list[Any], *variables: dashboard.QueryVariable) -> dashboard.Dashboard:
    built = dashboard.Dashboard(f"Trigg: {name}").uid(f"trigg-{name}").tags(["trigg"])
    built.time("now-6h", "now").refresh("30s").tooltip(model.DashboardCursorSync.CROSSHAIR)
    built.link(dashboard.DashboardLink("Trigg").type(model.DashboardLinkType.DASHBOARDS).tags(["trigg"]))
    for each in (dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"), *variables):
        built.with_variable(each)
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number))
    return built


def any_feeds() -> dashboard.QueryVariable:
    return variable("feed", "label_values(trigg_series, feed)").multi(True).include_all(True).all_value(".+")


def fleet() -> dashboard.Dashboard:
    def count(state: str) -> stat.Panel:
        query = f'sum(trigg_series{{{FEEDS}, state="{state}"}})'
        return figure(state.replace("_", " ").capitalize(), query, colours=steps("text", (1, STATE_COLOURS[state])))

    states = graph("Series by state", {"{{state}}": f"sum by (state) (trigg_series{{{FEEDS}}})"}).fill_opacity(40)
    states.stacking(parts.StackingConfig().mode(common.StackingMode.NORMAL))
    for state, name in STATE_COLOURS.items():
        states.override_by_name(state, [colour(name)])
    hourly = "sum by (feed) (increase(trigg_{}_total{{" + FEEDS + "}}[1h]))"
    panels = [
        figure("Open alarms", f"sum(trigg_open_alarms{{{FEEDS}}})", colours=steps("green", (1, "red"))),
        *map(count, STATE_COLOURS),
        figure("Not exported", f"sum(trigg_series_unexported{{{FEEDS}}})").description(
            "Series beyond metrics.max_series. They are watched and counted, and appear here when in alarm."
        ),
        alarms("Open alarms", f"trigg_alarm_info{{{FEEDS}}}"),
        ranking("Worst series (1 is the limit)", f"max without (monitor) (trigg_signal{{{FEEDS}}})", "Score"),
        worst_cohorts(FEEDS),
        states.span(24),
        graph("Alarms an hour", {"{{feed}}": hourly.format("alarms")}),
        graph("Refits an hour", {"{{feed}}": hourly.format("refits")}),
    ]
    return board("fleet", panels, any_feeds())


def cohorts() -> dashboard.Dashboard:
    def own(metric: str) -> str:
        return f'trigg_{metric}{{feed="$feed", series_id="$cohort"}}'

    names = {"Observed": own("cohort_observed"), "Expected": own("cohort_expected")}
    values = graph("Observed and expected: the total, or a gauge's mean", names, width=24)
    values.line_interpolation(common.LineInterpolation.STEP_AFTER).override_by_name("Expected", [colour("blue")])
    values.override_by_name("Observed", [colour("text"), setting("custom.lineWidth", 2)])
    chosen = variable("cohort", 'query_result(trigg_cohort_info{feed="$feed"})').regex(ID_AND_NAME)
    panels = [
        alarms("Open alarms in the feed", 'trigg_alarm_info{feed="$feed"}').height(6),
        values,
        against_limit("Score (1 is the limit)", {"Score": own("cohort_signal")}),
        graph("Members judged", {"Members": own("cohort_members")}, width=8).min(0),
        worst_cohorts('feed="$feed"').span(24),
    ]
    built = board("cohorts", panels, variable("feed", "label_values(trigg_cohort_info, feed)"), chosen)
    return built.annotation(Marks('trigg_alarm_info{feed="$feed", series_id="$cohort"}'))


def series() -> dashboard.Dashboard:
    def own(metric: str, *more: str) -> str:
        ignored = ", ".join(("series_id", "series_name", *more))
        return f'trigg_{metric}{{feed="$feed"}} and ignoring ({ignored}) trigg_series_info{{series_id="$series"}}'

    names = {"Observed": "observed", "Expected": "expected", "Lower": "expected_lower", "Upper": "expected_upper"}
    values = graph("Observed and expected, with the 95% band", {name: own(names[name]) for name in names}, width=24)
    values.line_interpolation(common.LineInterpolation.STEP_AFTER).height(11)
    edge = [colour("blue"), setting("custom.lineWidth", 0)]
    values.override_by_name("Observed", [colour("text"), setting("custom.lineWidth", 2)])
    values.override_by_name("Expected", [colour("blue")]).override_by_name("Lower", edge)
    values.override_by_name("Upper", [*edge, setting("custom.fillBelowTo", "Lower"), setting("custom.fillOpacity", 18)])
    monitors = against_limit("Monitors (1 is the limit)", {"{{monitor}}": own("signal", "monitor")})
    ahead = listing("Forecast", own("forecast", "lead"), {"lead": "Periods ahead", "Value": "Forecast"}, width=8)
    to_number = {"conversions": [{"targetField": "Periods ahead", "destinationType": "number"}]}
    ahead.with_transformation(model.DataTransformerConfig(id_val="convertFieldType", options=to_number))
    ahead.sort_by([parts.TableSortByFieldState().display_name("Periods ahead").desc(False)])
    alarm = 'trigg_alarm_info{feed="$feed", series_id="$series"}'
    chosen = variable("series", 'query_result(trigg_series_info{feed="$feed"})')
    chosen.regex(ID_AND_NAME)
    panels = [alarms("Open alarm", alarm).height(4), values, monitors, ahead]
    built = board("series", panels, variable("feed", "label_values(trigg_series_info, feed)"), chosen)
    return built.annotation(Marks(alarm))


def inventory() -> dashboard.Dashboard:
    chance, cover = f"trigg_stockout_probability{{{FEEDS}}}", f"trigg_cover_periods{{{FEEDS}}}"
    running_out = f'trigg_alarm_info{{{FEEDS}, kind="stockout"}}'
    likeliest = ranking("Likeliest to run out within the lead time", chance, "Chance")
    demand = f"trigg_lead_time_demand{{{FEEDS}}}"
    panels = [
        figure("Running out", f"count({running_out}) or vector(0)", colours=steps("green", (1, "red")), width=8),
        figure("Stockouts to expect", f"sum({chance})", width=8).decimals(1),
        figure("Median periods of cover", f"quantile(0.5, {cover})", width=8).decimals(1),
        alarms("Stockout alarms", running_out).height(6),
        likeliest.override_by_name("Chance", [setting("unit", "percentunit")]),
        ranking("Least cover", cover, "Periods", rising=True),
        ranking("Reorder points", f"trigg_reorder_point{{{FEEDS}}}", "Reorder at"),
        ranking("Demand to expect over the lead time", demand, "Demand"),
    ]
    return board("inventory", panels, any_feeds())


def health() -> dashboard.Dashboard:
    def flag(title: str, query: str) -> stat.Panel:
        return figure(title, query, "bool_yes_no", steps("red", (1, "green")))

    def rate(name: str, by: str) -> dict[str, str]:
        return {f"{{{{{by}}}}}": f"sum by ({by}) (rate(trigg_{name}_total[$__rate_interval]))"}

    def spread(name: str) -> dict[str, str]:
        buckets = f"sum by (le) (rate(trigg_{name}_bucket[$__rate_interval]))"
        return {"median": f"histogram_quantile(0.5, {buckets})", "99%": f"histogram_quantile(0.99, {buckets})"}

    def process(name: str) -> str:
        return f"{name} and on (job, instance) trigg_ready"

    panels = [
        flag("Ready", "min(trigg_ready) or vector(0)"),
        flag("Subscribed", "min(trigg_mqtt_connected)"),
        flag("State writable", "min(trigg_state_writable)"),
        flag("Last reload taken", "min(trigg_config_reload_successful)"),
        figure("Up for", f"time() - max({process('process_start_time_seconds')})", "s"),
        figure("Connection failures in a day", "sum(increase(trigg_mqtt_failures_total[1d])) or vector(0)"),
        graph("Observations a second", rate("observations", "outcome")),
        graph("Lag from receipt to commit", spread("commit_lag_seconds"), "s"),
        graph("Messages in a commit", spread("batch_size"), width=8),
        graph("Fits waiting", {"fits": "sum(trigg_fit_queue)"}, width=8),
        graph("Events waiting for receivers", {"events": "sum(trigg_undelivered_events) or vector(0)"}, width=8),
        graph("Processor", {"cores": process("rate(process_cpu_seconds_total[$__rate_interval])")}),
        graph("Size", {"memory": process("process_resident_memory_bytes"), "disk": "trigg_state_bytes"}, "bytes"),
    ]
    return board("health", panels)


def dashboards() -> dict[str, str]:
    """The text of each dashboard's file, by its name."""
    built = {f"{make.__name__}.json": make().build() for make in (fleet, cohorts, series, inventory, health)}
    return {name: json.dumps(each, cls=JSONEncoder, sort_keys=True) + "\n" for name, each in built.items()}


if __name__ == "__main__":
    for name, text in dashboards().items():
        (Path(__file__).with_name("dashboards") / name).write_text(text, encoding="utf-8")
