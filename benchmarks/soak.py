"""The soak: bad days on random networks under every controller, until enough control steps have been played.

Run it with `make soak`. Three days in four have platforms, other tracks or cancelling. It stops at the first day on
which a rule is broken, a train does not arrive, safe orders are refused, or a controller beats the bound of hindsight.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from railmpc.models import InputError, InputWarning
from railmpc.models.graph.orders import complete_orders, safe_orders
from railmpc.models.graph.propagation import OPEN, sides_met
from railmpc.models.graph.window import shared_window
from railmpc.models.railway.control import HORIZON_S, STEP_S, Observation, Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import OPTION, TRANSFER
from railmpc.mpc import FCFS, MPC, Hindsight, TimetableOrder, solve
from railmpc.simulator import (
    Closure,
    Disturbance,
    Hold,
    LongerHeadways,
    Reports,
    SpeedRestriction,
    Weibull,
    simulate,
    verify,
)

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from railways import random_network
from real_railways import FEATURES, real_network

LONGEST_DELAY_S = 90 * 60


@dataclass
class Reckless:
    """Gives every kind of order at random. Many are unsafe, and must be refused."""

    rng: np.random.Generator
    step_s: int
    horizon_s: int

    def decide(self, observation: Observation) -> Orders:
        window, rng = shared_window(observation), self.rng
        transfers = np.flatnonzero((window.kind == TRANSFER) & (rng.random(len(window.kind)) < 0.5))
        broken = frozenset(zip(window.first[transfers].tolist(), window.second[transfers].tolist(), strict=True))
        sequence = np.asarray(observation.orders.sequence)
        train = observation.network.runs.train[sequence % len(observation.network.runs)]
        moved = np.arange(len(sequence)) + (train == rng.choice(train)) * rng.normal(0, 5) * rng.integers(2)
        orders = Orders(sequence[np.argsort(moved, kind="stable")], broken, **self._options(observation))
        # The dispatcher would report a fault of its own as a refusal too, so anything but a refusal is raised here.
        with suppress(InputError):
            safe_orders(window, complete_orders(orders, observation), orders.stays is not None)
        return orders

    def _options(self, observation: Observation) -> dict[str, Any]:
        """One of the orders in force, changed for some run in sight, whether or not it has left."""
        if observation.network.rules.plain:
            return {}
        rng, old = self.rng, observation.orders
        run, other = rng.choice(observation.runs, 2).tolist()
        onward = run + int(observation.network.runs.following[run % len(observation.network.runs)])
        platform, side = str(rng.choice(["1", "2", "spare"])), (str(rng.choice(["", "b"])), bool(rng.integers(2)))
        changes: list[dict[str, Any]] = [
            {},
            {"stays": rng.permutation(np.array(old.stays, np.int64))},
            {"platforms": {**(old.platforms or {}), 2 * run + int(rng.integers(2)): platform}},
            {"tracks": {**(old.tracks or {}), run: side}},
            {"cancelled": (old.cancelled or frozenset()) ^ {run, onward}},
            {"vehicles": {**(old.vehicles or {}), run: other}},
            {"platforms": {}, "tracks": {}, "cancelled": frozenset(), "vehicles": {}},
        ]
        return changes[rng.integers(len(changes))]


@dataclass
class Whimsical:
    """Turns a few decisions round at random, most often options, and holds a few trains. None may be refused."""

    rng: np.random.Generator
    step_s: int
    horizon_s: int

    def decide(self, observation: Observation) -> Orders | None:
        window, rng = shared_window(observation), self.rng
        problem, free = window.problem, np.flatnonzero(window.problem.forced == OPEN)
        assert problem.in_force is not None
        choice, times = problem.in_force, problem.propagate(problem.in_force)
        assert times is not None, "the orders in force deadlock"
        switches = free[window.kind[free] == OPTION]
        for _ in range(8 if len(free) else 0):
            turned = choice.copy()
            turned[rng.choice(switches if len(switches) and rng.random() < 0.7 else free, rng.integers(1, 4))] ^= 1
            if (later := problem.propagate(turned)) is not None:
                choice, times = turned, later
        orders = window.orders(choice, times)
        held = [run for run in np.asarray(orders.sequence).tolist() if rng.random() < 0.02]
        holds = {run: observation.time + int(rng.integers(1, 900)) for run in held}
        return replace(orders, not_before=holds) if rng.random() < 0.7 else None


@dataclass
class Turning:
    """Now and then hands over a vehicle at random, with the best plan for that. None of its orders may be refused."""

    rng: np.random.Generator
    step_s: int
    horizon_s: int

    def decide(self, observation: Observation) -> Orders | None:
        window = shared_window(observation)
        forced = window.problem.forced.copy()
        offers = np.flatnonzero(window.handovers() & (forced == OPEN))
        if not len(offers) or self.rng.random() < 0.7:
            return None
        forced[self.rng.choice(offers)] = 1
        plan = solve(replace(window.problem, forced=forced))
        return None if plan.choice is None or plan.times is None else window.orders(plan.choice, plan.times)


class Counting:
    """Wraps a controller, and counts the steps at which trains left to themselves would break a rule."""

    def __init__(self, controller: Any) -> None:
        self.controller, self.conflicts = controller, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.controller, name)

    def decide(self, observation: Observation) -> Orders | None:
        window = shared_window(observation)
        problem = window.problem
        assert problem.in_force is not None
        unordered = np.where(window.kind == OPTION, problem.in_force, problem.forced)
        times = problem.propagate(unordered)
        assert times is not None, "the orders that can no longer change deadlock"
        met, binds = sides_met(problem.graph, times), problem.binding(problem.in_force) != OPEN
        settled = met[:, 0] | (met[:, 1] & (window.kind != TRANSFER))
        self.conflicts += bool((binds & ~settled & (unordered == OPEN)).any())
        orders: Orders | None = self.controller.decide(observation)
        return orders


def bad_day(seed: int) -> tuple[Network, dict[str, Any]]:
    """A network, and the settings of `simulate` for it."""
    rng = np.random.default_rng([seed, 2])
    if seed % 4 == 0:
        network = random_network(seed, int(rng.integers(5, 10)), int(rng.integers(4, 7)), spread_s=2400)
    else:
        features = [feature for feature in FEATURES if rng.random() < 0.75]
        size = int(rng.integers(5, 9)), int(rng.integers(3, 6))
        network = real_network(seed, *size, conflict_free=rng.random() < 0.5, spread_s=1800, features=features)
    if seed % 4 == 3:  # one line that can turn anywhere and is cheap to cancel, so that vehicles change trains often
        calls, stations = network.calls, tuple(replace(row, turn_s=60) for row in network.stations)
        network = replace(
            network, calls=tuple(replace(call, line="L") for call in calls), stations=stations, cancel_cost_s=300
        )
    start_s = int(rng.integers(3600)) if network.period_s else int(rng.choice(network.runs.departure[:4]))
    disturbances = [
        Weibull(share=0.2),
        Disturbance(stats.uniform(0, LONGEST_DELAY_S), share=0.03, kind=str(rng.choice(["run", "dwell", "departure"]))),
        *(Weibull(share=0.1, kind=kind) for kind in ("dwell", "departure", "headway", "turn", "transfer")),
    ]
    incidents = [_incident(rng, network, start_s) for _ in range(rng.integers(1, 6))]
    return network, {"disturbances": disturbances, "incidents": incidents, "hours": 2, "start_s": start_s, "seed": seed}


def _incident(rng: np.random.Generator, network: Network, start_s: int) -> Any:
    table, run = network.runs, int(rng.integers(len(network.runs)))
    busy_s = 4000 if network.period_s else int(table.departure[-1]) - start_s + 1  # so that it meets a train
    when: dict[str, Any] = {"start_s": start_s + int(rng.integers(busy_s)), "duration_s": int(rng.integers(60, 2400))}
    when["announced_s"] = int(when["duration_s"] * rng.choice([0, 0.5, 1, 1, 2]))
    kind = (Hold, Closure, Closure, SpeedRestriction, LongerHeadways)[rng.integers(5)]
    if kind is Hold:
        return Hold(table.train_of(run), **when)
    ends = table.stations[table.origin[run]], table.stations[table.destination[run]]
    extra = {} if kind is Closure else {"extra_s": int(rng.integers(30, 600))}
    track = table.track_names[table.track[run]] if rng.random() < 0.5 else None
    return kind(*ends, track=track, both_ways=bool(rng.integers(2)), **when, **extra)


def controllers(seed: int) -> dict[str, Any]:
    """The day's controllers, hindsight first. Some days have the default step and horizon, and the rest odd ones."""
    # These two call a solver at every step, which takes several times as long as all the others together.
    models = ("auto", "explicit", "implicit") if seed % 25 == 0 else ("auto",)
    rng = np.random.default_rng([seed, 3])
    step_s, horizon_s = [(STEP_S, HORIZON_S), (STEP_S, HORIZON_S), (47, 600), (120, 1500), (300, 300)][rng.integers(5)]
    every = {
        "hindsight": Hindsight(time_limit_s=2),  # its bound holds also without a proof
        "timetable": TimetableOrder(),
        "fcfs": FCFS(step_s=step_s, horizon_s=horizon_s),
        **{f"mpc {model}": MPC(model, step_s=step_s, horizon_s=horizon_s) for model in models},
        "mpc steady": MPC(step_s=step_s, horizon_s=horizon_s, change_cost_s=300, max_stand_s=240),
        "mpc, late reports": MPC(step_s=step_s, horizon_s=horizon_s),
        "whimsical, late reports": Whimsical(np.random.default_rng([seed, 6]), step_s, horizon_s),
        "whimsical": Whimsical(np.random.default_rng([seed, 4]), step_s, horizon_s),
        "turning": Turning(np.random.default_rng([seed, 7]), step_s, horizon_s),
        "turning, late reports": Turning(np.random.default_rng([seed, 7]), step_s, horizon_s),
        "reckless": Reckless(np.random.default_rng([seed, 5]), step_s, horizon_s),
    }
    return {name: one for name, one in every.items() if seed % 3 == 0 or not name.endswith("late reports")}


def soak_day(seed: int) -> Counter[tuple[str, str]]:
    """Play one day under its controllers, and count by controller. Any fault is an `AssertionError`."""
    network, settings = bad_day(seed)
    counts, bound = Counter[tuple[str, str]](), 0.0
    for name, controller in controllers(seed).items():
        counting = Counting(controller)
        reports = Reports(lag_s=150, noise_s=20) if name.endswith("late reports") else None
        log = simulate(network, counting, reports=reports, strict=name != "reckless", **settings)
        bound = log.attrs.get("bound", bound)
        faults = [str(violation) for violation in verify(log)]
        ended = np.isfinite(log.arrival.values) | (log.cancelled.values == 1)
        faults += ["a train did not arrive"] * bool((ended != np.isfinite(log.scheduled_arrival.values)).any())
        faults += [f"it costs {log.cost}, under the bound {bound} of hindsight"] * int(log.cost < bound - 1e-6)
        faults += [cause for cause in log.cause.values if cause and not cause.startswith("orders refused")]
        assert not faults, f"day {seed}, {name}: {faults[0]}"
        counts[name, "steps"] += log.sizes["step"]
        counts[name, "with a conflict"] += counting.conflicts
        counts[name, "orders changed"] += log.sizes["order"]
        counts[name, "refused"] += log.fallbacks
        counts[name, "platform changes"] += int(np.count_nonzero(log.order_kind.values == "change_platform"))
        counts[name, "wrong-way runs"] += int(np.nansum(log.wrong_way.values))
        counts[name, "cancelled runs"] += int(np.nansum(log.cancelled.values))
        counts[name, "short turns"] += int(np.isfinite(log.vehicle_from.values).sum())
    return counts


def _apart(day: int) -> tuple[Counter[tuple[str, str]], float]:
    """A day in a worker process, and its CPU time."""
    # Refused orders and incidents that miss every train are part of the test. A bound above a plan's cost is a fault.
    warnings.simplefilter("ignore", InputWarning)
    warnings.simplefilter("error", RuntimeWarning)
    began = time.process_time()
    # Nobody will need the tiers of a random network again.
    with tempfile.TemporaryDirectory() as os.environ["RAILMPC_CACHE"]:
        try:
            return soak_day(day), time.process_time() - began
        except Exception as error:
            raise AssertionError(f"day {day} failed; repeat it with --first-day {day} --steps 1") from error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000, help="control steps, of all controllers together")
    parser.add_argument("--first-day", type=int, default=0, help="the seed to start from")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    options = parser.parse_args()
    total, days, cpu_s = Counter[tuple[str, str]](), 0, 0.0
    with get_context("spawn").Pool(options.workers) as pool:
        # A day has at least one step, so these are days enough.
        for counts, seconds in pool.imap(_apart, range(options.first_day, options.first_day + options.steps)):
            total.update(counts)
            days, cpu_s, done = days + 1, cpu_s + seconds, _sum(total, "steps")
            progress = f"day {options.first_day + days - 1}: {done:,} of {options.steps:,} steps"
            print(progress, end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr)
            if done >= options.steps:
                break
    columns = list(dict.fromkeys(column for _, column in total))
    print(f"\n| Controller | {' | '.join(map(str.capitalize, columns))} |\n|{'---|' * (len(columns) + 1)}")
    for name in controllers(0):
        print(f"| {name} | {' | '.join(f'{total[name, column]:,}' for column in columns)} |")
    conflicts = _sum(total, "with a conflict")
    print(f"\n{done:,} steps on {days} days, {conflicts:,} of them with a conflict, in {cpu_s:.0f} s of CPU time.")
    print("No rule was broken, nothing deadlocked, and every train that was not cancelled arrived.")


def _sum(counts: Counter[tuple[str, str]], column: str) -> int:
    return sum(number for (_, name), number in counts.items() if name == column)


if __name__ == "__main__":
    main()
