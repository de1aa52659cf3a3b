"""The rescheduling problem, the same for a timetable's window and for a problem file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.graph.propagation import OPEN, Graph, index_arcs, prices_paid, propagate_times, weighted_lateness

UNBOUNDED = 2**52  # later than any path can reach: a problem file has at most 200,000 events and 32-bit lengths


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
    arcs that hold on each; a fixed arc has -1. Arcs are sorted by literal. Side 1 costs `price`, unless side 0's arcs
    are met all the same. A *choice* gives each decision 0, 1 or `OPEN`, which imposes neither side.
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
    in_force: Ints | None = None  # a complete choice that is known to be safe; a problem file has none
    guards: Guards | None = None  # without them, every decision binds

    @cached_property
    def graph(self) -> Graph:
        """The arcs, indexed for the compiled kernels."""
        return index_arcs(len(self.earliest), len(self.price), self.source, self.target, self.length, self.literal)

    def binding(self, choice: Ints) -> Ints:
        """The choice with `OPEN` for each decision whose guard it does not take in full."""
        if self.guards is None:
            return choice
        _, start, literals = self.guards
        missed = np.append(0, np.cumsum(choice[literals >> 1] != literals & 1))
        return np.where(missed[start[1:]] > missed[start[:-1]], OPEN, choice)

    def propagate(self, choice: Ints) -> Ints | None:
        """The earliest times under a choice, or `None` if it holds a positive circuit or passes a latest time."""
        times, circuit = propagate_times(self.graph, self.earliest, self.binding(choice))
        return None if len(circuit) or np.count_nonzero(times > self.latest) > 0 else times

    def circuit(self, choice: Ints) -> Ints:
        """The arcs of a positive circuit under a choice, in order. Empty if there is none."""
        return propagate_times(self.graph, self.earliest, self.binding(choice))[1]

    def lateness(self, times: Ints) -> float:
        """The sum of weight times seconds past due."""
        return weighted_lateness(times - self.due, self.weight)

    def floor(self, least: Ints) -> float:
        """What every plan costs at least: the lateness of the `least` times, and the switches that are forced on."""
        paid = 0.0 if self.guards is None else float(self.price[self.guards.switch & (self.forced == 1)].sum())
        return self.lateness(least) + paid

    def cost(self, times: Ints, choice: Ints | None = None) -> float:
        """Weighted lateness, plus the price of each decision whose side 0 these times miss.

        Times do not show which options are taken. Those are the complete `choice`'s, or else the ones in force.
        """
        if self.guards is None:
            return self.lateness(times) + prices_paid(self.graph, times, self.price)
        choice = self.in_force if choice is None else choice
        if choice is None:
            raise ValueError("the cost of a problem with options depends on the choice")
        switched_on = float(self.price[self.guards.switch & (choice == 1)].sum())
        paid = prices_paid(self.graph, times, self.price * (self.binding(choice) != OPEN))
        return self.lateness(times) + paid + switched_on

    def __repr__(self) -> str:
        free = int((self.forced == OPEN).sum())
        return f"<Problem: {len(self.earliest)} events, {len(self.source)} arcs, {free} open decisions>"
