"""The rescheduling problem, the same for a timetable's window and for a problem file."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.errors import InputError
from railmpc.models.graph.door import one_each, real_numbers, side_by_side, whole_numbers
from railmpc.models.graph.propagation import (
    OPEN,
    Graph,
    index_arcs,
    open_unless_guarded,
    prices_paid,
    propagate_times,
    weighted_lateness,
)
from railmpc.models.numbering import decision_of

UNBOUNDED = 2**52  # later than any path can reach: a problem file has at most 200,000 events and 32-bit lengths
MAX_TIME = 2**33  # of a user's times and lengths, either way
MAX_COST = 10**12  # of a user's weights and prices


class Guards(NamedTuple):
    """Which decisions bind only under certain options, such as two trains' order on a platform that both may leave.

    A *switch* is a decision without arcs. Side 0 keeps an option, and side 1 gives it up at the switch's price.
    Decision `d` binds only if the choice takes all of `literals[start[d] : start[d + 1]]`, which are sides of
    switches. A decision that does not bind imposes no arc and costs nothing. Switches themselves always bind.

    So a guarded decision that is forced is a precedence under an option. If its arc leads from an event to itself
    with length 1, it forbids that combination of options.
    """

    switch: Bools
    start: Ints
    literals: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Events, arcs between them, and decisions. For a timetable, times are delays in seconds (equation 24).

    An event gets a time in [`earliest`, `latest`] and costs `weight` for each second after `due`. An arc says
    time[`target`] >= time[`source`] + `length`. Decision `d` has two sides, and `literal` = 2 * d + side marks the
    arcs that hold on each; a fixed arc has -1. Side 1 costs `price`, unless side 0's arcs are met all the same.
    A *choice* gives each decision 0, 1 or `OPEN` (-1), which imposes neither side.

    The arrays are checked and copied, also by `dataclasses.replace`. The arcs are then sorted by literal, and
    `in_force` takes the sides that are forced. Weights and prices may not be negative.
    """

    earliest: Ints
    latest: Ints  # or UNBOUNDED
    due: Ints
    weight: Floats
    source: Ints
    target: Ints
    length: Ints
    literal: Ints
    price: Floats
    forced: Ints  # the choice that can no longer change: OPEN wherever the controller is free
    in_force: Ints | None = None  # a complete choice to start from; a problem file has none
    guards: Guards | None = None  # without them, every decision binds

    def __post_init__(self) -> None:
        events = _checked_events(self)
        decisions = _checked_decisions(self)
        arcs = _checked_arcs(self, len(events["earliest"]), len(decisions["price"]))
        guards = self.guards and _checked_guards(self.guards, len(decisions["price"]), arcs["literal"])
        vars(self).update(events, **decisions, **arcs, guards=guards)

    def with_events(
        self, weight: ArrayLike, due: ArrayLike = 0, earliest: ArrayLike = 0, latest: ArrayLike = UNBOUNDED
    ) -> Problem:
        """The problem with more events, numbered from `len(earliest)` on. Arguments are numbers or lists of them."""
        return self._appended(weight=weight, due=due, earliest=earliest, latest=latest)

    def with_arcs(self, source: ArrayLike, target: ArrayLike, length: ArrayLike, literal: ArrayLike = -1) -> Problem:
        """The problem with more arcs. They always hold, unless `literal` names a side of a decision."""
        return self._appended(source=source, target=target, length=length, literal=literal)

    def with_decisions(self, price: ArrayLike) -> Problem:
        """The problem with a new open decision for each price, numbered from `len(price)` on. They have no arcs yet."""
        (prices,) = side_by_side(price=price)
        sides = np.zeros(len(prices), np.int64)
        guards = self.guards and Guards(
            np.append(self.guards.switch, sides > 0),
            np.append(self.guards.start, sides + self.guards.start[-1]),
            self.guards.literals,
        )
        in_force = None if self.in_force is None else np.append(self.in_force, sides)
        forced = np.append(self.forced, sides + OPEN)
        return replace(self, price=np.append(self.price, prices), forced=forced, in_force=in_force, guards=guards)

    def with_prices(self, decision: ArrayLike, price: ArrayLike) -> Problem:
        """The problem where side 1 of these decisions has these prices, in place of those that it had."""
        decisions, prices = side_by_side(decision=decision, price=price)
        changed = self.price.copy()
        changed[whole_numbers("decision", decisions, 0, len(changed) - 1)] = real_numbers("price", prices, 0, MAX_COST)
        return replace(self, price=changed)

    def _appended(self, **columns: ArrayLike) -> Problem:
        added = dict(zip(columns, side_by_side(**columns), strict=True))
        longer: dict[str, Any] = {name: np.append(getattr(self, name), more) for name, more in added.items()}
        return replace(self, **longer)

    @cached_property
    def graph(self) -> Graph:
        """The arcs, indexed for the compiled kernels."""
        return index_arcs(len(self.earliest), len(self.price), self.source, self.target, self.length, self.literal)

    def binding(self, choice: Ints) -> Ints:
        """The choice with `OPEN` for each decision whose guard it does not take in full."""
        choice = checked_choice(choice, len(self.price))
        if self.guards is None:
            return choice
        return open_unless_guarded(choice, self.guards.start, self.guards.literals)

    def propagate(self, choice: Ints) -> Ints | None:
        """The earliest times under a choice, or `None` if it holds a positive circuit or passes a latest time."""
        times, circuit = propagate_times(self.graph, self.earliest, self.binding(choice))
        return None if len(circuit) or np.count_nonzero(times > self.latest) > 0 else times

    def circuit(self, choice: Ints) -> Ints:
        """The arcs of a positive circuit under a choice, in order. Empty if there is none."""
        return propagate_times(self.graph, self.earliest, self.binding(choice))[1]

    def lateness(self, times: Ints) -> float:
        """The sum of weight times seconds past due."""
        if np.shape(times) != self.due.shape:
            raise InputError(f"there are {np.size(times)} times for {len(self.due)} events")
        return weighted_lateness(times - self.due, self.weight)

    def floor(self, least: Ints) -> float:
        """What every plan costs at least: the lateness of the `least` times, and the switches that are forced on."""
        paid = 0.0 if self.guards is None else float(self.price[self.guards.switch & (self.forced == 1)].sum())
        return self.lateness(least) + paid

    def cost(self, times: Ints, choice: Ints | None = None) -> float:
        """Weighted lateness, plus the price of each decision whose side 0 these times miss.

        Times do not show which options are taken. Those are the complete `choice`'s, or else the ones in force.
        """
        times = np.asarray(times)
        lateness = self.lateness(times)
        choice = self.in_force if choice is None else checked_choice(choice, len(self.price))
        if self.guards is None:
            return lateness + prices_paid(self.graph, times, self.price)
        if choice is None:
            raise InputError("the cost of a problem with options depends on the choice")
        switched_on = float(self.price[self.guards.switch & (choice == 1)].sum())
        paid = prices_paid(self.graph, times, self.price * (self.binding(choice) != OPEN))
        return lateness + paid + switched_on

    def __repr__(self) -> str:
        free = int((self.forced == OPEN).sum())
        return f"<Problem: {len(self.earliest)} events, {len(self.source)} arcs, {free} open decisions>"


_FIELDS = tuple(field.name for field in fields(Problem))


def unchecked(*arrays: Any) -> Problem:
    """A problem of arrays that this package made in the right form, so that a step pays for no check and no copy."""
    problem = object.__new__(Problem)
    vars(problem).update(zip(_FIELDS, arrays, strict=False))
    return problem


def replace_unchecked(problem: Problem, **changes: Any) -> Problem:
    """As `dataclasses.replace`, for changes that this package makes in the right form."""
    return unchecked(*[changes.get(name, getattr(problem, name)) for name in _FIELDS])


def unshared(problem: Problem, other: Problem) -> Problem:
    """The problem with copies of the arrays that it shares with another, so that a user may write to them."""
    shared = (name for name in _FIELDS[:-1] if getattr(problem, name) is getattr(other, name))
    return replace_unchecked(problem, **{name: getattr(problem, name).copy() for name in shared})


def checked_choice(choice: ArrayLike, decisions: int, name: str = "the choice") -> Ints:
    """A side or `OPEN` for each decision, in the kernels' type. One that already has that form passes quickly."""
    if (
        isinstance(choice, np.ndarray)
        and choice.dtype == np.int64
        and choice.shape == (decisions,)
        and not np.count_nonzero((choice - OPEN).view(np.uint64) > 2)  # what is below OPEN wraps round
    ):
        return choice
    sides = whole_numbers(name, choice, OPEN, 1)
    if len(sides) != decisions:
        raise InputError(f"{name} has {len(sides)} sides for {decisions} decisions; each needs 0, 1, or -1 for open")
    return sides


def _checked_events(given: Problem) -> dict[str, Any]:
    earliest = whole_numbers("earliest", given.earliest, -MAX_TIME, MAX_TIME)
    if not len(earliest):
        raise InputError("a problem needs at least one event")
    latest = np.minimum(real_numbers("latest", given.latest, -MAX_TIME, np.inf), UNBOUNDED)
    columns: dict[str, Any] = {
        "latest": whole_numbers("latest", latest, -MAX_TIME, UNBOUNDED),
        "due": whole_numbers("due", given.due, -MAX_TIME, UNBOUNDED),
        "weight": real_numbers("weight", given.weight, 0, MAX_COST),
    }
    one_each(len(earliest), "events", **columns)
    return {"earliest": earliest, **columns}


def _checked_decisions(given: Problem) -> dict[str, Any]:
    price = real_numbers("price", given.price, 0, MAX_COST)
    forced, in_force = checked_choice(given.forced, len(price), "forced").copy(), given.in_force
    if in_force is not None:
        in_force = np.where(forced == OPEN, checked_choice(in_force, len(price), "in_force"), forced)
        for decision in np.flatnonzero(in_force == OPEN)[:1]:
            raise InputError(f"in_force leaves decision {decision} open; it needs side 0 or 1")
    return {"price": price, "forced": forced, "in_force": in_force}


def _checked_arcs(given: Problem, events: int, decisions: int) -> dict[str, Ints]:
    columns = {
        "source": whole_numbers("source", given.source, 0, events - 1),
        "target": whole_numbers("target", given.target, 0, events - 1),
        "length": whole_numbers("length", given.length, -MAX_TIME, MAX_TIME),
        "literal": whole_numbers("literal", given.literal, -1, 2 * decisions - 1),
    }
    one_each(len(columns["source"]), "arcs", **columns)
    order = np.argsort(columns["literal"], kind="stable")
    return {name: column[order] for name, column in columns.items()}


def _checked_guards(given: Guards, decisions: int, literal_of_arc: Ints) -> Guards:
    switch = whole_numbers("guards.switch", given[0], 0, 1) == 1
    literals = whole_numbers("guards.literals", given[2], 0, 2 * decisions - 1)
    start = whole_numbers("guards.start", given[1], 0, len(literals))
    one_each(decisions, "decisions", **{"guards.switch": switch})
    if len(start) != decisions + 1 or start[0] or start[-1] != len(literals) or (np.diff(start) < 0).any():
        raise InputError(f"guards.start must be {decisions + 1} numbers that rise from 0 to {len(literals)}")
    for decision in decision_of(literals)[~switch[decision_of(literals)]][:1]:
        raise InputError(f"a guard names decision {decision}, which is no switch")
    busy = np.diff(start) > 0
    busy[decision_of(literal_of_arc[literal_of_arc >= 0])] = True
    for decision in np.flatnonzero(switch & busy)[:1]:
        raise InputError(f"decision {decision} is a switch between options, so it can have no arcs and no guard")
    return Guards(switch, start, literals)
