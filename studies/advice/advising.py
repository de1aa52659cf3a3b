"""Advice from the present state: one control step, from where the trains are."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import perf_counter

import numpy as np
import xarray as xr

from railmpc.models.arrays import Ints
from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStops, read_feed_stops
from railmpc.models.formats.network.folders import load_network
from railmpc.models.formats.tables.tables import table_text
from railmpc.models.formats.tables.texts import decode
from railmpc.models.formats.tables.workbooks import is_workbook
from railmpc.models.graph.window import Window, shared_window
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.control import Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.span import MAX_DURATION_S, whole_seconds
from railmpc.mpc import MPC
from railmpc.mpc.terminal_cost import later_cost, with_later_delays
from railmpc.studies.advice import sources
from railmpc.studies.advice.forecast import expected_delays
from railmpc.studies.advice.instructions import Instruction, instructions_of
from railmpc.studies.advice.present import Deadlock, near_now, observe
from railmpc.studies.advice.state import State, contradictions
from railmpc.studies.advice.state_table import read_state_table
from railmpc.studies.calibration.matching import run_table
from railmpc.studies.calibration.usual import read_usual_times


@dataclass(frozen=True, eq=False)
class Advice:
    """A plan from a state. `expected` has the time of each event of the window."""

    state: State
    window: Window
    orders: Orders
    expected: Ints
    instructions: list[Instruction]
    seconds: float

    def dataset(self) -> xr.Dataset:
        """What `advise` gives."""
        state, window, account, seconds = self.state, self.window, self.orders.account, {"units": "s"}
        runs, problem, routes = window.network.runs, window.problem, window.itinerary(self.orders)
        assert account is not None and problem.in_force is not None
        uncontrolled = problem.propagate(problem.in_force)
        assert uncontrolled is not None
        uncontrolled_later = later_cost(window, uncontrolled)
        names, times = run_table(runs, window.runs), np.where(routes.cancelled, np.nan, self.expected.reshape(-1, 2).T)
        past = window.past[: len(self.expected)].reshape(-1, 2).T
        given = self.instructions
        result = xr.Dataset(
            {
                "departure": ("run", times[0], seconds),
                "arrival": ("run", times[1], seconds),
                "scheduled_departure": ("run", names.due_out.to_numpy(), seconds),
                "scheduled_arrival": ("run", names.due_in.to_numpy(), seconds),
                "departed": ("run", past[0]),
                **{
                    name: ("run", getattr(routes, name))
                    for name in ("departure_platform", "arrival_platform", "track_used")
                },
                **{name: ("run", getattr(routes, name).astype(int)) for name in ("wrong_way", "cancelled")},
                "order_time": ("order", np.array([one.time for one in given], int), seconds),
                "order_station": ("order", np.array([one.station for one in given], str)),
                "order_text": ("order", np.array([str(one.change) for one in given], str)),
                "order_saving": ("order", np.array([one.saving for one in given], float), seconds),
            },
            {name: ("run", names[name].to_numpy(str)) for name in ("train", "origin", "destination")}
            | {"cycle": ("run", np.array(window.runs) // len(runs))},
        )
        return result.isel(run=~past[1]).assign_attrs(
            kind="advice",
            network=window.network.name,
            now_s=state.now,
            status=account.status,
            cost=account.cost,
            bound=account.bound,
            uncontrolled_cost=problem.cost(uncontrolled, problem.in_force) - uncontrolled_later,
            later_cost=account.later_cost,
            uncontrolled_later_cost=uncontrolled_later,
            seconds=self.seconds,
            matched=state.matched,
            unmatched=len(state.unmatched),
            cancelled_trains="\n".join(sorted(state.cancelled)),
            warnings="\n".join(state.warnings),
        )


class Adviser:
    """A loaded network, with the files that `fit` and the import put beside it, ready for one state after another."""

    def __init__(self, network: Network | str | os.PathLike[str], controller: MPC) -> None:
        if not isinstance(controller, MPC):
            raise InputError(f"advice comes from an MPC(...), not from {controller!r}")
        folder = None if isinstance(network, Network) or not Path(network).is_dir() else Path(network)
        self.network = network if isinstance(network, Network) else load_network(network)
        self.controller, self._usual = controller, folder and read_usual_times(folder)
        require_playable(self.network)

    @cached_property
    def feed_stops(self) -> FeedStops:
        """The names that a live feed has for the trains and their calls."""
        return read_feed_stops(self.network)

    def read(self, source: str, now_s: int | None) -> State:
        """The state in a file or at a URL: a GTFS-Realtime feed, or else a table."""
        now_s = None if now_s is None else whole_seconds("the present time", now_s, 0, MAX_DURATION_S)
        data, name = sources.fetch(source), sources.name_of(source)
        if not data:
            raise InputError(f"{name} is empty")
        from railmpc.studies.advice import trip_updates

        if (feed := trip_updates.parse_feed(data)) is not None:
            state = trip_updates.read_trip_updates(feed, name, self.network, self.feed_stops, now_s)
        elif now_s is None:
            raise InputError(f"{name} is no GTFS-Realtime feed, or a damaged one. If it is a table, give --now H:MM")
        elif sources.is_url(source):
            state = self._table_from_server(data, name, now_s)
        else:
            content = table_text(Path(source), "state") if is_workbook(data) else decode(data, name)
            state = read_state_table(content, name, self.network, now_s)
        state.warn("Taken as facts, though they break the network's rules", list(contradictions(state)))
        return state

    def advise(self, state: State) -> Advice:
        """One step of the controller, exactly as in a simulation."""
        began, horizon_s = perf_counter(), round(self.controller.horizon_s)
        if state.network is not self.network:  # a feed has cancelled or skipped something
            state = near_now(state, horizon_s)
        try:
            seen = observe(state, horizon_s)
        except Deadlock as error:
            if not state.network.rules.has_platforms:
                raise
            state = near_now(state, horizon_s, platforms=False)
            state.warnings.append(f"Platforms are left out, since some train must be at another one: {error}")
            seen = observe(state, horizon_s)
        orders, window = self.controller.decide(seen), shared_window(seen)
        assert orders.prediction is not None
        expected = np.column_stack(orders.prediction).ravel()
        if self._usual and (delays := expected_delays(window, window.choice(orders), self._usual)) is not None:
            expected = (delays + window.scheduled)[: len(expected)]
        window = with_later_delays(window) if self.controller.max_delay_s is None else window
        return Advice(
            state, window, orders, expected, instructions_of(window, orders, expected), perf_counter() - began
        )

    def _table_from_server(self, data: bytes, name: str, now_s: int) -> State:
        """An error page may repeat the request and its key, and a table's errors quote its cells."""
        try:
            return read_state_table(decode(data, name), name, self.network, now_s)
        except InputError:
            raise InputError(f"{name}: its reply is no GTFS-Realtime feed and no sound table of a state") from None


def advise(
    network: Network | str | os.PathLike[str],
    state: str | os.PathLike[str],
    *,
    now_s: int | None = None,
    controller: MPC = MPC(),  # noqa: B008 (it is frozen)
) -> xr.Dataset:
    """The best orders from now on, given a state: a table or a GTFS-Realtime feed, as a file or a URL.

    `now_s` is the present time in seconds from time 0, by default the feed's own. `controller` sets the horizon and
    the solver. Name the network by its folder if that has fitted times, or came from a GTFS feed.

    The result has the expected times of each `run` that has yet to arrive, and each `order` with its time, station,
    text and saving. Its `cost`, `bound` and `uncontrolled_cost` are seconds, over the events still to come
    within the horizon. `later_cost` and `uncontrolled_later_cost` are what those delays go on to cost beyond it.
    """
    adviser = Adviser(network, controller)
    present = adviser.read(os.fspath(state), now_s)
    controller.prepare(adviser.network)
    advice = adviser.advise(present)
    for warning in advice.state.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return advice.dataset()
