"""What the report says of one run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from railmpc.models.clock import clock, from_to
from railmpc.simulator import network_of, verify
from railmpc.simulator.log.tracing import trace
from railmpc.simulator.log.view import LogView, incidents_in
from railmpc.studies.plots.map import map_size, plot_delay_map
from railmpc.studies.plots.routes import route_of, route_to_show
from railmpc.studies.plots.series import plot_delay_over_time, plot_step_time, plot_tiers
from railmpc.studies.report import page as html
from railmpc.studies.report.causes import causes, main_causes
from railmpc.studies.report.explorer.section import SCRIPTS, explorer, runs_bound
from railmpc.studies.report.orders import orders_of
from railmpc.studies.report.outcome import against_no_control, answer, remarks
from railmpc.studies.report.passengers import passengers

_SETTINGS = (
    *("network", "controller", "controller_settings", "step_s", "horizon_s", "lag_s", "noise_s"),
    *("disturbances", "seed", "versions"),
)
_HALF_WIDTH = (7.5, 3.4)  # of a figure that has another part beside it


def log_page(log: xr.Dataset) -> str:
    """The report of a log, as HTML."""
    played = LogView(log, network_of(log))
    runs, traced = played.network.runs, trace(played)
    why = main_causes(played, traced)
    parts = [*_summary(log), *_against_no_control(played), *_incidents(played), html.heading("What happened")]
    parts.append(explorer(played, *orders_of(played, traced), route_of(runs, route_to_show(log, runs)), why))
    parts += [*causes(played, traced), *_delays(played, why), *passengers(played), *_control(log)]
    parts += [html.heading("Settings"), html.settings(log.attrs, [name for name in _SETTINGS if name in log.attrs])]
    controller = log.attrs["controller"]
    return html.page(f"{log.attrs['network']} under {controller}", answer(played, controller), parts, SCRIPTS)


def _summary(log: xr.Dataset) -> Iterator[str]:
    violations = verify(log)
    yield html.paragraph(
        f"{int(log.scheduled_departure.count()):,} runs, scheduled to depart {from_to(log.start_s, log.end_s)}, "
        f"with seed {log.seed}.{'' if violations else ' The verifier finds every rule kept.'}"
    )
    if violations:
        yield html.warning(f"This log does not verify. Violations: {len(violations):,}. The first: {violations[0]}")
    if log.partial:
        yield html.warning(
            f"The run was interrupted at {clock(log.played_until_s)}. All figures cover only what had happened."
        )
    if log.fallbacks:
        yield html.warning(
            f"The controller failed at {log.fallbacks:,} of its steps, where the orders in force stayed."
        )


def _against_no_control(played: LogView) -> Iterator[str]:
    log = played.log
    rows = [
        (measure.heading, *html.numbers(np.array([before, after, after - before]) * measure.factor, signed=1))
        for measure, (before, after) in against_no_control(played).items()
    ]
    yield html.heading("Against no control")
    prices = "each transfer not kept" + ", other platform or track, and cancelled run" * (
        not played.network.rules.plain
    )
    yield html.paragraph(
        f"No control plays the same disturbances in timetable order, with every connection kept. The cost is "
        f"the weighted delay of all arrivals and departures, plus the price of {prices}. An instruction is an order as "
        "a control room is told it, and a reversal is one that changes an earlier order."
    )
    yield from map(html.warning, remarks(played))
    table = html.table(["Measure", "No control", log.controller, "Difference"], rows)
    caption = "The mean arrival delay of the runs made. The primary part is what the trains would have had alone."
    yield html.columns([table, html.figure(partial(plot_delay_over_time, log), caption, _HALF_WIDTH)])


def _incidents(played: LogView) -> Iterator[str]:
    """Each is a link to the run of its train or track that is due nearest to its start."""
    bound = runs_bound(played)
    if incidents := incidents_in(played.log):
        rows, events = [], []
        for incident in incidents:
            spell = next((spell for spell in bound if spell.incident == incident), None)
            departures = 2 * np.array(bound[spell] if spell else [], int)
            times = (incident.start_s, incident.end_s, incident.announced_end_s)
            rows.append((spell.text if spell else str(incident), *map(clock, times)))
            events.append(departures[np.argsort(abs(played.due[departures] - incident.start_s))[:1]].tolist())
        yield html.heading("Incidents")
        yield html.table(["Incident", "Start", "End", "Announced end"], rows, events=events)


def _delays(played: LogView, why: dict[int, str]) -> Iterator[str]:
    delay, without = played.of_runs("arrival_delay"), played.of_runs("uncontrolled_arrival_delay")
    runs, rows, events = played.network.runs, {}, []
    for run in np.argsort(-delay, kind="stable")[: np.count_nonzero(delay >= 60)].tolist():
        if (journey := played.journey[run]) not in rows:
            event, line = 2 * run + 1, runs.lines[runs.train[played.row[run]]]
            cause = why[event].partition("\n")[0].partition(": ")[2]
            where = (played.train_of(run), line, played.name_at(event), clock(played.due[event]), cause)
            rows[journey] = (*where, *(f"{seconds[run] / 60:,.1f}" for seconds in (delay, without)))
            events.append([event])
    yield html.heading("Where trains were late")
    if rows:
        yield html.paragraph("The trains that arrived a minute late or more, each where its delay is largest:")
        headers = ["Train", "Line", "Station", "Due", "Main cause", "Delay (min)", "With no control (min)"]
        yield html.table(headers, rows.values(), left=5, events=events)
    caption = "Thicker and darker means later, both directions together."
    yield html.figure(partial(plot_delay_map, played.log), caption, map_size(played.network))


def _control(log: xr.Dataset) -> Iterator[str]:
    if not log.step_time.size:
        return
    yield html.heading("Control steps")
    captions = {
        plot_step_time: f"{log.step_time.size:,} steps, one every {log.step_s} s.",
        plot_tiers: "The largest delay that each step saw."
        + " A tier is a precomputed model that covers delays up to its size." * bool(log.tier.any()),
    }
    yield html.columns(html.figure(partial(plot, log), text, _HALF_WIDTH) for plot, text in captions.items())
    if failures := Counter(log.cause.values[log.status.values == "fallback"]):
        yield html.table(["Cause of a fallback", "Steps"], failures.most_common())
