"""The page of a DISPLIB solution: when each train holds each resource, and what each train costs."""

from __future__ import annotations

import os
from itertools import pairwise
from pathlib import Path
from typing import Any

from railmpc.models.displib.files import read_with_solution
from railmpc.simulator.verifier.displib import Event, check_solution, read_events, train_costs
from railmpc.studies.report import page as html

Operations = list[dict[str, Any]]

_MOST_VIOLATIONS = 20
_MOST_NAMED_ROWS = 150


def write_solution_report(
    problem: str | os.PathLike[str], solution: str | os.PathLike[str], path: str | os.PathLike[str]
) -> None:
    """Draw a DISPLIB solution as one HTML file that needs no network. A broken rule is shown at the top."""
    content, plan = read_with_solution(problem, solution)
    trains, events = content["trains"], read_events(content, plan)
    costs, violations = train_costs(content, events), check_solution(content, plan)
    routes: list[list[Event]] = [[] for _ in trains]
    for event in events:
        routes[event.train].append(event)

    verdict = "breaks the rules, and `railmpc verify` lists how" if violations else "keeps every rule"
    answer = f"The solution {verdict}. "
    answer += f"It costs {sum(costs):,}, and {sum(map(bool, costs))} of {len(trains)} trains have a cost."
    parts = [html.warning(str(violation)) for violation in violations[:_MOST_VIOLATIONS]]
    parts += [html.heading("Who holds what"), _diagram(trains, routes)]
    rows = [
        (train, f"{costs[train]:,}", f"{sum(_waits(trains[train], route)):,}", f"{route[-1].time:,}" if route else "–")
        for train, route in sorted(enumerate(routes), key=lambda entry: -costs[entry[0]])
    ]
    parts += [html.heading("Trains, dearest first"), html.table(["Train", "Cost", "Held up for", "Exit at"], rows)]
    html.save_page(html.page(f"DISPLIB: {Path(problem).name} and {Path(solution).name}", answer, parts), path)


def _waits(operations: Operations, route: list[Event]) -> list[int]:
    """How much longer each stay lasts than its duration and the next operation's start_lb demand."""
    waits = []
    for event, following in pairwise(route):
        ready = event.time + operations[event.operation]["min_duration"]
        waits.append(max(following.time - max(ready, operations[following.operation].get("start_lb", 0)), 0))
    return waits


def _along_the_line(trains: list[Operations]) -> list[str]:
    """The resources in an order that follows the track. The longest train gives it, and others add their branches."""
    passed = [list(dict.fromkeys(use["resource"] for o in train for use in o.get("resources", []))) for train in trains]
    order: list[str] = []
    for names in sorted(passed, key=len, reverse=True):
        row = {name: place for place, name in enumerate(order)}
        known = [row[name] for name in names if name in row]
        if known and known[0] > known[-1]:
            names.reverse()
        after = min(known) - 1 if known else len(order)
        added: dict[str, tuple[int, int]] = {}
        for place, name in enumerate(names, 1):
            after = row.get(name, after)
            if name not in row:
                added[name] = after, place
        order = sorted([*order, *added], key=lambda name: added.get(name) or (row[name], 0))
    return order


def _diagram(trains: list[Operations], routes: list[list[Event]]) -> str:
    names = _along_the_line(trains)
    row = {name: place for place, name in enumerate(names)}
    last = max((event.time for route in routes for event in route), default=0)
    traces: list[dict[str, Any]] = []
    for train, route in enumerate(routes):
        bars: dict[str, list[Any]] = {"x": [], "y": [], "hovertext": []}
        thread: dict[str, list[int]] = {"x": [], "y": []}
        ends = [*(event.time for event in route[1:]), last]
        for event, end, wait in zip(route, ends, [*_waits(trains[train], route), 0], strict=False):
            held = [use["resource"] for use in trains[train][event.operation].get("resources", [])]
            stay = f"from {event.time:,} to {end:,}" + f", held up for {wait:,}" * bool(wait)
            for name in held:
                text = f"Train {train}, operation {event.operation}<br>{html.label(name)} {stay}"
                bars["x"] += [event.time, end, None]
                bars["y"] += [row[name], row[name], None]
                bars["hovertext"] += [text, text, None]
            if held:
                thread["x"] += [event.time, end]
                thread["y"] += [row[held[0]]] * 2
        colour = f"hsl({train * 137 % 360}, 65%, 42%)"
        shared: dict[str, Any] = {
            "type": "scatter",
            "mode": "lines",
            "name": f"Train {train}",
            "legendgroup": str(train),
        }
        faint = {"line": {"color": colour, "width": 0.7}, "opacity": 0.5, "hoverinfo": "skip", "showlegend": False}
        traces += [
            shared | thread | faint,
            shared | bars | {"line": {"color": colour, "width": 3}, "hoverinfo": "text"},
        ]
    rows: dict[str, Any] = {"title": {"text": "Resource"}, "autorange": "reversed", "zeroline": False}
    if len(names) <= _MOST_NAMED_ROWS:
        rows |= {"tickvals": list(row.values()), "ticktext": [*map(html.label, names)], "tickfont": {"size": 9}}
    else:
        rows |= {"showticklabels": False}
    layout = {"xaxis": {"title": {"text": "Time"}, "tickformat": ",d"}, "yaxis": rows, "hovermode": "closest"}
    caption = (
        "A bar is the time for which a train holds a resource, without its release time. Resources are ordered along "
        "the routes. Drag to zoom, point at a bar for its details, and double-click a train's name to see it alone."
    )
    return html.chart(traces, layout, caption, 240 + 10 * min(len(names), _MOST_NAMED_ROWS))
