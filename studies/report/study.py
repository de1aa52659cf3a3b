"""What the report says of a study."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import xarray as xr

from railmpc.models.clock import from_to
from railmpc.studies.comparison.caveats import caveats, variants_of
from railmpc.studies.comparison.measures import MEASURES, Measure
from railmpc.studies.comparison.statistics import Contrast, contrasts, headline_measures, shown_measures, summarize
from railmpc.studies.plots.series import plot_delay_over_time
from railmpc.studies.plots.studies import plot_controllers, plot_differences, rows_size, swept
from railmpc.studies.report import page as html
from railmpc.studies.report.improvement import improvement_parts
from railmpc.studies.report.verdict import verdict
from railmpc.studies.scenario.stress import stress_remarks

_MEANINGS = {
    "cost": "The weighted delay of all arrivals and departures, plus the price of each transfer not kept, each "
    "platform or track changed and each run cancelled.",
    "shared_cost": "The cost of just those runs that are played in every network.",
    "passengers": "Those whose planned journey lies wholly among the runs played.",
    "passenger_delay": "At their destinations, after taking the best way on from a missed change or a cancelled run.",
    "missed_changes": "The passengers whose next train left before they could reach it.",
    "instructions": "The orders as a control room is told them. An overtaking is one, however many tracks it covers.",
    "reversals": "The instructions that change a decision that an earlier order had made.",
    "mean_delay": "Over the arrivals that were made. An early one counts as on time.",
    "punctuality_3min": "The share of arrivals that are less than 3 min late. A cancelled run is not punctual.",
    "cancelled_runs": "The runs that were not made.",
    "knock_on_delay": "The delay that trains would not have had with the railway to themselves.",
    "step_seconds": "The time that a controller takes to answer. It depends on the machine and its load.",
}
_OWN = "A measure of your own."
_PAIRED = "Differences are taken seed by seed, which takes out the luck of the draw."
_INTERVALS = "The intervals are Student's for paired samples, with no correction for the number of comparisons."
_SETTINGS = ("network", "controllers", "disturbances", "incidents", "versions")


def study_page(study: xr.Dataset) -> str:
    """The report of a study, as HTML."""
    seeds, networks = study.sizes["seed"], study.sizes.get("network", 1) > 1
    parts = [
        html.paragraph(
            f"Runs scheduled to depart {from_to(study.attrs['start_s'], study.attrs['end_s'])}, over "
            f"{seeds} seed{'s' * (seeds > 1)}. For a seed, each train meets the same disturbances under every "
            f"controller{' and in every network' * networks}."
        ),
        *map(html.warning, [*caveats(study), *stress_remarks(study)]),
        *[html.warning("One seed gives no interval. Compare over more seeds before drawing a conclusion.")]
        * (seeds == 1),
        *improvement_parts(study),
        *(chain(_conflicts(study), _networks(study)) if networks else ()),
        *_controllers(study),
        *_measures(study),
        html.heading("Settings"),
        html.settings(study.attrs | {"seeds": ", ".join(map(str, study.seed.values))}, (*_SETTINGS, "seeds")),
    ]
    title = f"Networks compared with {study.network.values[0]}" if networks else None
    return html.page(title or f"Controllers compared on {study.attrs['network']}", verdict(study), parts)


def _conflicts(study: xr.Dataset) -> Iterator[str]:
    yield html.heading("New conflicts")
    yield html.paragraph(
        "A conflict is a rule that the scheduled times break. It delays trains even on a day with no disturbance, and "
        f"that is part of the cost. These are the ones that {study.attrs['network']} does not have."
    )
    rows = [(title, one) for title, conflicts in variants_of(study) for one in conflicts or ["none"]]
    yield html.table(["Network", "Conflict"], rows, left=2)


def _networks(study: xr.Dataset) -> Iterator[str]:
    first = study.network.values[0]
    yield html.heading(f"Against {first}")
    yield html.paragraph(f"{_PAIRED} {_INTERVALS}")
    for name, measure in headline_measures(study).items():
        yield html.subheading(measure.title)
        plot = partial(plot_differences, study, name, between="network")
        yield html.figure(plot, _MEANINGS.get(name, _OWN), rows_size(study, "network"))
        yield _contrasts(contrasts(study, name, "network", first), measure, "network")


def _controllers(study: xr.Dataset) -> Iterator[str]:
    """For the cost, the passengers' measures and the user's own: every controller against each one before it."""
    for name, measure in shown_measures(study).items():
        if name != "cost" and name in (*MEASURES, "shared_cost", "passengers") and measure.units:
            continue
        yield html.heading(measure.title)
        yield html.figure(partial(plot_controllers, study, name), _MEANINGS.get(name, _OWN), rows_size(study))
        if study.sizes["controller"] == 1:
            continue
        caption = _PAIRED + " Below zero is better." * bool(measure.units)
        yield html.figure(partial(plot_differences, study, name), caption, rows_size(study, "controller"))
        if study.sizes["seed"] > 1:
            pairs = (contrasts(study, name, "controller", against) for against in study.controller.values[:-1])
            yield _contrasts(chain(*pairs), measure, "controller")
            yield html.note(_INTERVALS)


def _contrasts(contrasts: Iterable[Contrast], measure: Measure, between: str) -> str:
    rows, one_baseline = list(contrasts), between == "network"
    texts = [*map(_column, rows[0].where), *["Against"] * (not one_baseline), "Verdict"]
    figures = (*(("Before", "After") if one_baseline else ()), "Difference", "95% from", "95% to")
    cells = (
        (
            *row.where.values(),
            *([row.verdict, *html.numbers((row.before, row.after))] if one_baseline else [row.against, row.verdict]),
            *html.numbers((row.mean, row.low, row.high), signed=3),
        )
        for row in rows
    )
    return html.table([*texts, *(words + measure.unit for words in figures)], cells, left=len(texts))


def _column(dimension: str) -> str:
    return dimension.capitalize() if dimension in ("controller", "network") else dimension


def _measures(study: xr.Dataset) -> Iterator[str]:
    yield html.heading("Means over the seeds")
    settings, shown = [*["network"] * ("network" in study.dims), *swept(study)], shown_measures(study)
    headings = [measure.heading for measure in shown.values()]
    summary = summarize(study)[[headings[0], "saving (%)", *headings[1:]]]  # the differences have their own tables
    if settings:
        columns = [html.numbers(column) for _, column in summary.items()]
        rows = ((*labels, *cells) for labels, *cells in zip(summary.index, *columns, strict=True))
        yield html.table([*map(_column, summary.index.names), *summary], rows, left=summary.index.nlevels)
    else:
        yield html.table(["Measure", *summary.index], [(name, *html.numbers(one)) for name, one in summary.items()])
        caption = "The mean arrival delay of the runs due to leave in each interval, over all seeds."
        yield html.figure(partial(plot_delay_over_time, study), caption)
    for name, caption in _MEANINGS.items():
        if name in shown and name not in ("cost", "shared_cost"):
            yield html.figure(partial(plot_controllers, study, name), caption, rows_size(study))
