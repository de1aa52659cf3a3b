"""What the report says of where delay came from, and how it spread."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from railmpc.models.clock import clock, minutes
from railmpc.simulator.log.view import EVENTS, LogView
from railmpc.studies.report import page as html

_CONNECTIONS = ("turn", "transfer")


def main_causes(played: LogView, trace: pd.DataFrame) -> dict[int, str]:
    """For each late event, the cause of the largest part of its delay, in words."""
    largest = trace.sort_values("seconds", kind="stable").drop_duplicates(["serial", "event"], keep="last")
    columns = largest[["serial", "event", "cause", "passed_by", "passed_at"]].itertuples(index=False)
    return {
        2 * (serial - played.serials.start) + EVENTS.index(event): f"Main cause: {cause}"
        + f"\nPassed on by {train} ({place})" * bool(train)
        for serial, event, cause, train, place in columns
    }


def causes(played: LogView, trace: pd.DataFrame) -> Iterator[str]:
    """The section: the split of the delay, and the causes, trains, places and connections by what they spread."""
    yield html.heading("Where the delay came from")
    if trace.empty:
        yield html.paragraph("No train was late.")
        return
    journey = dict(zip(played.serials, played.journey.tolist(), strict=True))
    trace = trace.assign(
        journey=trace["serial"].map(journey),
        at=2 * (trace["serial"] - played.serials.start) + (trace["event"] == "arrival"),
        behind=2 * (trace["passed_by_serial"] - played.serials.start),
        own=trace["seconds"] * trace["primary"],
        knock_on=trace["seconds"] * ~trace["primary"],
    ).sort_values("time", kind="stable")
    total, primary = trace["seconds"].sum(), trace["own"].sum()
    yield html.paragraph(
        f"All late arrivals and departures add up to {minutes(total)}, without weights. Of that, {minutes(primary)} "
        f"({primary / total:.0%}) is primary delay, which the trains would also have had with the railway to "
        f"themselves. The other {minutes(total - primary)} is knock-on delay. Each second is traced to the disturbance "
        "or incident that began it, and to the last train and place that passed it on. Click a row to see "
        "it in the diagram."
    )
    yield html.subheading("Causes")
    yield _by_cause(played, trace)
    passed = trace[trace["passed_by"] != ""]
    connections = passed[passed["passed_through"].isin(_CONNECTIONS)]
    rankings = (
        ("Trains that spread most", passed, {"passed_by": "Train"}),
        ("Places that spread most", passed, {"passed_at": "Place", "passed_through": "Rule"}),
        (
            "Connections that spread most",
            connections,
            {"passed_by": "From", "passed_to": "To", "passed_at": "Station", "passed_through": "Kind"},
        ),
    )
    yield html.columns(
        html.subheading(title) + _ranking(part, headers) for title, part, headers in rankings if not part.empty
    )


def _by_cause(played: LogView, trace: pd.DataFrame) -> str:
    """A disturbance is a link to the run that it struck, and an incident to the first event that it made late."""
    sums = dict.fromkeys(("seconds", "own", "knock_on"), "sum") | {"journey": "nunique"}
    ranked = trace.groupby(["cause", "cause_time"]).agg(sums | {"cause_train": "first", "at": "first"})
    ranked = ranked.sort_values("seconds", ascending=False, kind="stable")
    departures = {(played.train_of(run), due): 2 * run for run, due in enumerate(played.due[::2].tolist())}
    rows, events = [], []
    for (cause, time), *parts, trains, train, first in ranked.itertuples():
        rows.append((cause, clock(time), *(f"{seconds / 60:,.1f}" for seconds in parts), trains))
        events.append([departures.get((train, time), first)])
    headers = ["Cause", "Time", "Delay (min)", "Primary (min)", "Knock-on (min)", "Trains hit"]
    return html.table(headers, rows, left=2, events=events)


def _ranking(passed: pd.DataFrame, headers: dict[str, str]) -> str:
    """A row sums many occasions. It is a link to the one that passed on most, with both its trains."""
    keys = list(headers)
    occasions = passed.groupby(list(dict.fromkeys([*keys, "behind", "passed_to"])))
    worst = occasions.agg({"seconds": "sum", "at": "first"}).reset_index().sort_values("seconds", kind="stable")
    ranked = passed.groupby(keys).agg({"seconds": "sum", "journey": "nunique"})
    ranked = ranked.join(worst.groupby(keys)[["behind", "at"]].last()).reset_index()
    ranked = ranked.sort_values("seconds", ascending=False, kind="stable")
    rows = (
        (*names, f"{seconds / 60:,.1f}", trains) for *names, seconds, trains, _, _ in ranked.itertuples(index=False)
    )
    # The link leads to the train that the row names first, or else to the place where the other one waited.
    events = ranked[["behind", "at"] if keys == ["passed_by"] else ["at", "behind"]].to_numpy().tolist()
    return html.table([*headers.values(), "Passed on (min)", "Trains hit"], rows, left=len(keys), events=events)
