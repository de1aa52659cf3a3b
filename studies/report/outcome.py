"""A run against no control, for the report and for the summary in the terminal."""

from __future__ import annotations

import numpy as np

from railmpc.models.arrays import Bools, Floats
from railmpc.models.clock import clock, minutes
from railmpc.models.passengers.prices import cost_unit
from railmpc.simulator.log.orders import reorderings
from railmpc.simulator.log.view import LogView
from railmpc.studies.comparison.measures import MEASURES, PASSENGER_MEASURES, Measure, delay_measures
from railmpc.studies.scenario.stress import stress_remarks

_HOURS_TO_SPREAD = 3


def against_no_control(played: LogView) -> dict[Measure, tuple[float, float]]:
    """Each measure without control and with it. A cancelled run counts as not punctual, and has no delay."""
    log, made = played.log, np.isfinite(played.times[1::2])
    counted = made | played.cancelled
    uncontrolled = played.of_events("uncontrolled_{}_delay")
    before = _of_delays(uncontrolled, counted & np.isfinite(uncontrolled[1::2]), 0)
    after = _of_delays(played.times - played.due, made, int(played.cancelled.sum()))
    cost = MEASURES["cost"]._replace(shown_in=cost_unit(played.network))
    outcome = {cost: (log.attrs["uncontrolled_cost"], log.attrs["cost"])}
    outcome |= {MEASURES[name]: (before[name], after.get(name, np.nan)) for name in before}
    for name in ("passenger_delay", "missed_changes") if played.network.demand else ():
        outcome[PASSENGER_MEASURES[name]] = (log.attrs[f"uncontrolled_{name}"], log.attrs[name])
    counts = {name: log.attrs[name] for name in ("instructions", "reversals") if name in log.attrs}
    counts |= {
        "changed orders": len(reorderings(played)),
        "broken connections": played.of_runs("broken_connections").sum(),
    }
    if not played.network.rules.plain:
        moved = (played.platforms != played.planned_platforms) & (played.platforms != "")
        counts |= {
            "cancelled runs": played.cancelled.sum(),
            "short turns": (played.vehicle_from >= 0).sum(),
            "runs on another track or side": played.diverted.sum(),
            "changed platforms": len(set(played.uses.holder[moved[played.uses.enter] & played.is_stay].tolist())),
        }
    return outcome | {Measure(name, "1"): (0, float(number)) for name, number in counts.items()}


def answer(played: LogView, controller: str) -> str:
    """What control won, in one or two sentences."""
    log = played.log
    before, after = log.attrs["uncontrolled_cost"], log.attrs["cost"]
    old, new = (amount(cost, cost_unit(played.network)) for cost in (before, after))
    if 0 < log.sizes["step"] == log.attrs["fallbacks"]:
        return f"{controller} failed at every step, so it controlled nothing."
    if not before and not after:
        text = "No train was late, so there was nothing to win"
    elif log.attrs["controller"] == "TimetableOrder":
        text = f"The cost is {new} in timetable order, which is the same as no control"
    elif after == before:
        text = f"{controller} found nothing to win: the cost is {new} with and without it"
    else:
        share = f" by {percent(abs(after / before - 1))}" if before else ""
        text = f"{controller} {'cut' if after < before else 'raised'} the cost{share} against no control, "
        text += f"from {old} to {new}"
    if given := int(log.attrs.get("instructions", 0)):
        reversals = int(log.attrs["reversals"])
        text += f", with {given:,} instruction{'s' * (given > 1)} and {reversals:,} reversal{'s' * (reversals != 1)}"
    if log.attrs["partial"]:
        return f"{text}. That covers only the time until {clock(log.attrs['played_until_s'])}."
    if log.attrs.get("passengers") and after != before:
        without, under = log.attrs["uncontrolled_passenger_delay"], log.attrs["passenger_delay"]
        return f"{text}. Passengers arrived {under:,.0f} s late on average, against {without:,.0f} s with no control."
    return f"{text}."


def amount(cost: float, unit: str) -> str:
    """A cost in seconds, in the unit that people read it in: `min` or `passenger-min`."""
    return minutes(cost).replace("-", "−").replace("min", unit)


def percent(share: float) -> str:
    """A share above 0, which is never written as 0."""
    return f"{share:,.1%}" if share >= 0.001 else "under 0.1%"


def remarks(played: LogView) -> list[str]:
    """What a reader of those measures should know, in sentences."""
    log, found = played.log, stress_remarks(played.log)
    if log.attrs["cost"] == log.attrs["uncontrolled_cost"] and not (log.attrs["partial"] or log.attrs["fallbacks"]):
        found.append(_what_to_try(played))
    lag_s, noise_s = log.attrs.get("lag_s", 0), log.attrs.get("noise_s", 0)
    if lag_s or noise_s:
        faults = [f"{lag_s:g} s late"] * bool(lag_s) + [f"with an error of about {noise_s:g} s"] * bool(noise_s)
        text = f"The controller learnt of each event {' and '.join(faults)}."
        if dropped := log.sizes.get("dropped", 0):
            text += f" Events had overtaken {dropped:,} of its orders, which were not given."
        found.append(text)
    if cancelled := int(played.cancelled.sum()):
        found.append(
            f"{cancelled:,} of the {len(played.serials):,} runs did not run. They count as not punctual, and their "
            "price is in the cost, but the mean and the largest delay cover only the runs that were made."
        )
    if log.attrs["cost"] > log.attrs["uncontrolled_cost"] and log.attrs["controller"] == "MPC":
        found.append(
            "MPC did worse than no control on this seed. That can happen even if every step is optimal: a step knows "
            f"only the time that trains have lost so far, and looks {log.attrs['horizon_s'] / 60:g} min ahead. An "
            "order that is best on what is known turns out badly when a train stands for longer, or the one that was "
            "let ahead is disturbed next. Judge a controller over many seeds, with `railmpc compare`."
        )
        if "hold" in log["order_kind"].values:
            found.append("Holds add to the cost too: a train that waits at its station is late for its departure.")
    return found


def _what_to_try(played: LogView) -> str:
    """For a run that costs the same as no control."""
    log, runs = played.log, played.network.runs
    if log.attrs["controller"] == "TimetableOrder":
        return "To see what control wins, play the same run with `--controller mpc`."
    tries = ["disturb more runs (`--share`)", "judge many days at once (`railmpc compare`)"]
    is_short = log.attrs["end_s"] - log.attrs["start_s"] < 3600 * _HOURS_TO_SPREAD
    if is_short and (runs.period_s or len(played.serials) < len(runs)):
        tries.insert(0, f"play longer (`--hours {_HOURS_TO_SPREAD}`)")
    return (
        "Control wins only where a late train holds up others, and delays take time to spread. "
        f"To see it at work, {', '.join(tries[:-1])}, or {tries[-1]}."
    )


def _of_delays(delay: Floats, made: Bools, cancelled: int) -> dict[str, float]:
    if not made.any():
        return dict.fromkeys(("punctuality_3min", "punctuality_5min"), 0.0) if cancelled else {}
    share_made = made.sum() / (made.sum() + cancelled)
    measures = delay_measures(delay[::2][made], delay[1::2][made])
    return {name: value * (share_made if name.startswith("punctuality") else 1) for name, value in measures.items()}
