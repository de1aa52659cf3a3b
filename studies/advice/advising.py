"""Advice from the present state: one control step, from where the trains are."""

from __future__ import annotations

import os
import warnings
from functools import cached_property
from pathlib import Path
from time import perf_counter

import numpy as np
import xarray as xr

from railmpc.models.diagnostics import InputWarning
from railmpc.models.errors import InputError
from railmpc.models.formats.gtfs.feed_stops import FeedStops, read_feed_stops
from railmpc.models.formats.network.folders import load_network
from railmpc.models.formats.tables.tables import table_text
from railmpc.models.formats.tables.texts import decode
from railmpc.models.formats.tables.workbooks import is_workbook
from railmpc.models.railway.conflicts import require_playable
from railmpc.models.railway.control import Orders
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.short_turns import missing_short_turns
from railmpc.models.railway.span import MAX_DURATION_S, whole_seconds
from railmpc.mpc import MPC
from railmpc.studies.advice import sources, state_table
from railmpc.studies.advice.advice import Advice
from railmpc.studies.advice.excerpt import without_vehicle
from railmpc.studies.advice.forecast import expected_delays
from railmpc.studies.advice.instructions import Appraisal
from railmpc.studies.advice.own_orders import OwnOrder, demands_of, held_so_far, read_own_orders
from railmpc.studies.advice.planning import best_plan, plan_around
from railmpc.studies.advice.present import observe
from railmpc.studies.advice.standing import StandingOrders
from railmpc.studies.advice.state import State, contradictions, overruled
from railmpc.studies.calibration.usual import read_usual_times
from railmpc.studies.planning.objective import Objective, under
from railmpc.studies.scenario.reading import read_scenario

File = str | os.PathLike[str]


class Adviser:
    """A loaded network, with the times that `fit` put beside it, ready for one state after another.

    The files `scenario` and `orders` are read anew for each advice, so that they can be edited meanwhile.
    """

    def __init__(
        self,
        network: Network | File,
        controller: MPC,
        scenario: File | None = None,
        orders: File | None = None,
        objective: Objective | None = None,
    ) -> None:
        if not isinstance(controller, MPC):
            raise InputError(f"advice comes from an MPC(...), not from {controller!r}")
        folder = None if isinstance(network, Network) or not Path(network).is_dir() else Path(network)
        self.network = under(objective, network if isinstance(network, Network) else load_network(network))
        self.controller, self._usual = controller, folder and read_usual_times(folder)
        self._scenario, self._orders = scenario, orders
        self._earlier: list[OwnOrder] = []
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
            content = (
                table_text(Path(source), "state", state_table.COLUMNS) if is_workbook(data) else decode(data, name)
            )
            state = state_table.read_state_table(content, name, self.network, now_s)
        state.warn("Taken as facts, though they break the network's rules", list(contradictions(state)))
        state.warn("Delays that are left out, since another report has the train further on", list(overruled(state)))
        state.warn("Taken to get another vehicle, since theirs is cancelled", without_vehicle(state))
        return state

    def advise(self, state: State, last: Advice | None = None) -> Advice:
        """One step of the controller, as in a simulation. The `last` advice gives the orders in force."""
        if last is None:
            return self._step(state, StandingOrders())
        try:
            return self._step(state, last.standing).after(last)
        except InputError:
            advice = self._step(state, StandingOrders())
            advice.state.warnings.append("The last advice does not fit the new reports, so this one starts afresh")
            return advice

    def _step(self, state: State, standing: StandingOrders) -> Advice:
        began, incidents = perf_counter(), self._incidents(state)
        own = [] if self._orders is None else read_own_orders(self._orders, state, self._earlier)
        state = held_so_far(standing.applied_to(state), own)
        unadvised = observe(state, round(self.controller.horizon_s), incidents, standing.not_in(state))
        present = unadvised.under(standing.in_force(state, unadvised.seen))
        outlook, orders = best_plan(present, self.controller)
        appraisal, own_cost = Appraisal(present, unadvised.seen.orders, self.controller), None
        if self._orders is not None:
            best, file = orders, str(self._orders)
            if demands := demands_of(own, state, appraisal.window, file):
                outlook, orders = plan_around(present, self.controller, demands, file)
            self._earlier = [*own, *(one.order for one in demands)]
            own_cost = _whole_cost(orders) - _whole_cost(best)
        assert orders.prediction is not None
        window, expected = appraisal.window, np.column_stack(orders.prediction).ravel()
        if self._usual and (delays := expected_delays(outlook.seen, orders, self._usual)) is not None:
            expected = delays[: len(expected)] + window.scheduled[: len(expected)]
        advice = Advice(
            state,
            window,
            orders,
            expected,
            sorted(appraisal.advised(orders, expected)),
            appraisal.costs(unadvised.seen.orders),
            own_cost,
            tuple(one for one in incidents if one.as_known_at(state.now).end_s > state.now),
            standing.after(state, window, orders),
            perf_counter() - began,
        )
        state.warnings += missing_short_turns(self.network, advice.incidents)
        state.warn("Nobody has reported these trains, so that they are late is a guess; report them", advice.guesses())
        return advice

    def _incidents(self, state: State) -> list[Incident]:
        """Those of the scenario that are known by now. One that does not say since when has been announced."""
        if self._scenario is None:
            return []
        incidents = read_scenario(self._scenario, self.network).incidents
        if not incidents:
            raise InputError(f"{self._scenario} has no [[incident]], and advice uses nothing else of a scenario")
        return [one for one in incidents if one.known_from_s is None or one.is_known_at(state.now)]

    def _table_from_server(self, data: bytes, name: str, now_s: int) -> State:
        """An error page may repeat the request and its key, and a table's errors quote its cells."""
        try:
            return state_table.read_state_table(decode(data, name), name, self.network, now_s)
        except InputError:
            raise InputError(f"{name}: its reply is no GTFS-Realtime feed and no sound table of a state") from None


def _whole_cost(orders: Orders) -> float:
    assert orders.account is not None
    return orders.account.cost + orders.account.later_cost


def advise(
    network: Network | str | os.PathLike[str],
    state: str | os.PathLike[str],
    *,
    now_s: int | None = None,
    controller: MPC = MPC(),  # noqa: B008 (it is frozen)
    scenario: str | os.PathLike[str] | None = None,
    orders: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """The best orders from now on, given a state: a table or a GTFS-Realtime feed, as a file or a URL.

    `now_s` is the present time in seconds from time 0, by default the feed's own. `controller` sets the horizon and
    the solver. Name the network by its folder if that has fitted times. The incidents of the file `scenario` are in
    force or announced, and the table `orders` has decisions that the advice must keep.

    The result has the expected times of each `run` that has yet to arrive, and each `order` with its time, station,
    text and saving. Its `cost`, `bound` and `uncontrolled_cost` are seconds, over the events still to come
    within the horizon. `later_cost` and `uncontrolled_later_cost` are what those delays go on to cost beyond it.
    `own_orders_cost` is what `orders` add to the sum of the two.
    """
    adviser = Adviser(network, controller, scenario, orders)
    present = adviser.read(os.fspath(state), now_s)
    controller.prepare(adviser.network)
    advice = adviser.advise(present)
    for warning in advice.state.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return advice.dataset()
