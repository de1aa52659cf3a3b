"""Advice as a result: its orders, the new times of the trains, and the same as a Dataset."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from railmpc.models.arrays import Ints
from railmpc.models.graph.window import Window
from railmpc.models.numbering import is_arrival, run_of
from railmpc.models.railway.control import Orders
from railmpc.models.railway.description import stops
from railmpc.models.railway.incidents import Incident
from railmpc.models.railway.rules import in_turn
from railmpc.studies.advice.excerpt import original_events
from railmpc.studies.advice.instructions import Advised
from railmpc.studies.advice.standing import StandingOrders
from railmpc.studies.advice.state import State, due, journeys_of
from railmpc.studies.calibration.matching import run_table

LATE_S = 30  # a train that is less late than this rounds to on time
_SHOWN_S = 120  # after its time, so that an instruction for this very moment does not vanish unread


class NewTime(NamedTuple):
    """An event that is still to come."""

    event: int
    place: int  # of its call among the train's, from 0
    station: str
    due: int
    expected: int | None  # or it is cancelled
    platform: str
    stops: bool  # and does not just pass


class Forecast(NamedTuple):
    """A train with its events up to the horizon. Its delay is a guess if nobody has reported it."""

    train: str
    journey: list[int]
    times: list[NewTime]
    guess: bool

    @property
    def delay_s(self) -> int:
        """The longest that it will be late."""
        return max((one.expected - one.due for one in self.times if one.expected is not None), default=0)


@dataclass(frozen=True, eq=False)
class Advice:
    """A plan from a state. `expected` has the time of each event of the window, which may be one of an excerpt."""

    state: State
    window: Window
    orders: Orders
    expected: Ints
    instructions: list[Advised]
    uncontrolled: tuple[float, float]  # the cost without advice, within the horizon and beyond it
    own_orders_cost: float | None
    incidents: tuple[Incident, ...]  # in force or announced
    standing: StandingOrders  # for the next advice
    seconds: float

    def after(self, last: Advice) -> Advice:
        """With those instructions of the last advice that are still to come, and that no plan would give again.

        They take an order back, or are the rest of a short turn that has begun.
        """
        state, givers = self.state, set(self.state.vehicles.values())

        def stays(one: Advised) -> bool:
            begun = {"cancel": state.cancelled, "vehicle": givers}.get(one.kind, ())
            return one.instruction.time + _SHOWN_S >= state.now and (one.takes_back or run_of(one.event) in begun)

        told, telling = ({(one.event, one.kind) for one in advice.instructions} for advice in (last, self))
        given = [one._replace(new=one.new or (one.event, one.kind) not in told) for one in self.instructions]
        kept = [
            one._replace(new=False) for one in last.instructions if stays(one) and (one.event, one.kind) not in telling
        ]
        return replace(self, instructions=sorted(given + kept))

    @cached_property
    def forecasts(self) -> list[Forecast]:
        """Of each train that has an event to come within the horizon, and is not cancelled as a whole."""
        state, window, runs = self.state, self.window, self.state.network.runs
        routes, size = window.itinerary(self.orders), len(self.expected)
        places = window.network.rules.events_of(window.runs)[0]
        columns = (
            np.where(np.repeat(routes.cancelled, 2), np.array(None), self.expected),
            in_turn(routes.departure_platform, routes.arrival_platform),
            np.array(stops(window.network))[in_turn(*window.network.runs.call_rows)[places]],
        )
        events, waiting = original_events(window.network, window.runs), ~window.past[:size]
        planned = dict(
            zip(
                events[waiting].tolist(),
                zip(*(column[waiting].tolist() for column in columns), strict=True),
                strict=True,
            )
        )
        found = []
        for journey in journeys_of(runs, sorted(planned)):
            begin = next(number for number, event in enumerate(journey) if event in planned)
            times = [
                NewTime(
                    event,
                    (number + 1) // 2,
                    runs.station_of(event),
                    due(runs, event),
                    *planned.get(event, (None, "", True)),
                )
                for number, event in enumerate(journey)
                if event in planned
                or (run_of(event) in state.cancelled and (number > begin or due(runs, event) >= state.now))
            ]
            train = Forecast(runs.train_of(run_of(journey[0])), journey, times, False)
            found.append(train._replace(guess=journey[0] not in state.reported and train.delay_s >= LATE_S))
        return found

    @cached_property
    def affected(self) -> list[Forecast]:
        """The trains that will be late, get an order, or leave out a stop. The latest comes first."""
        changed = {one.event for one in self.instructions} | self.state.skipped
        trains = [
            train
            for train in self.forecasts
            if train.delay_s >= LATE_S or any(one.expected is None or one.event in changed for one in train.times)
        ]
        return sorted(trains, key=lambda train: -train.delay_s)

    def guesses(self) -> list[str]:
        """The trains without a report that are taken to be late already."""
        runs, now = self.state.network.runs, self.state.now
        under_way = (train for train in self.affected if train.guess and due(runs, train.journey[0]) < now)
        return [
            train.train
            for train in under_way
            if (first := train.times[0]).expected is not None
            and first.expected - first.due >= LATE_S
            and (first.due < now or is_arrival(first.event))
        ]

    def is_late_beyond_horizon(self) -> bool:
        """Whether a delay is reported for an event that is due after the horizon."""
        runs, last = self.state.network.runs, original_events(self.window.network, self.window.runs).max()
        return any(event > last and time - due(runs, event) >= LATE_S for event, time in self.state.not_before.items())

    def cancelled_trains(self) -> list[str]:
        """The trains of which no run is made."""
        runs, cancelled = self.state.network.runs, self.state.cancelled
        journeys = journeys_of(runs, (2 * run for run in cancelled))
        return sorted(runs.train_of(run_of(journey[0])) for journey in journeys if not self.state.parts_run(journey))

    def dataset(self) -> xr.Dataset:
        """What `advise` gives."""
        state, window, account, seconds = self.state, self.window, self.orders.account, {"units": "s"}
        assert account is not None
        routes, events = window.itinerary(self.orders), original_events(window.network, window.runs)
        names = run_table(window.network.runs, window.runs)
        times = np.where(routes.cancelled, np.nan, self.expected.reshape(-1, 2).T)
        past = window.past[: len(self.expected)].reshape(-1, 2).T
        guessed = [event for train in self.affected if train.guess for event in train.journey]
        given, runs = [one.instruction for one in self.instructions], state.network.runs
        result = xr.Dataset(
            {
                "departure": ("run", times[0], seconds),
                "arrival": ("run", times[1], seconds),
                "scheduled_departure": ("run", names.due_out.to_numpy(), seconds),
                "scheduled_arrival": ("run", names.due_in.to_numpy(), seconds),
                "departed": ("run", past[0]),
                "guess": ("run", np.isin(events[::2], guessed)),
                **{
                    name: ("run", getattr(routes, name))
                    for name in ("departure_platform", "arrival_platform", "track_used")
                },
                **{name: ("run", getattr(routes, name).astype(int)) for name in ("wrong_way", "cancelled")},
                "order_time": ("order", np.array([one.time for one in given], int), seconds),
                "order_station": ("order", np.array([runs.station_of(one.event) for one in self.instructions], str)),
                "order_train": ("order", np.array([one.train for one in given], str)),
                "order_text": ("order", np.array([one.text for one in given], str)),
                "order_saving": ("order", np.array([one.saving for one in self.instructions], float), seconds),
            },
            {name: ("run", names[name].to_numpy(str)) for name in ("train", "origin", "destination")}
            | {"cycle": ("run", run_of(events[::2]) // len(runs))},
        )
        return result.isel(run=~past[1]).assign_attrs(
            kind="advice",
            network=window.network.name,
            now_s=state.now,
            status=account.status,
            cost=account.cost,
            bound=account.bound,
            uncontrolled_cost=self.uncontrolled[0],
            later_cost=account.later_cost,
            uncontrolled_later_cost=self.uncontrolled[1],
            **({} if self.own_orders_cost is None else {"own_orders_cost": self.own_orders_cost}),
            seconds=self.seconds,
            matched=state.matched,
            unmatched=len(state.unmatched),
            cancelled_trains="\n".join(self.cancelled_trains()),
            warnings="\n".join(state.warnings),
        )
