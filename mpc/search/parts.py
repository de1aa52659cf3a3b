"""A bound for a problem that is too crowded to prove, from sets of trains that are solved as if they were alone.

**Why the bound holds.** Put each train into one *part*, and leave out every rule between two parts. That only allows
more plans, so the optimum of what remains is a lower bound. And since the parts then share no event and no decision,
that optimum is the sum of theirs. This is true of any parts, so the way in which they are chosen cannot make it wrong.

At first each train is a part. Then the two parts whose plans clash the most are joined and solved again, for as long
as the search can prove them.

**Example.** X and Y are in conflict, and so are Z and W. As two parts they cost 180 and 60, so the bound is 240. If
Y then runs into W, one part of all four may cost 300. Should that part be too large to prove, 240 still holds.
"""

from __future__ import annotations

import math

import numpy as np

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.graph.problem import Problem, replace_unchecked
from railmpc.models.graph.propagation import OPEN
from railmpc.models.numbering import decision_of
from railmpc.mpc.limits import Limits
from railmpc.mpc.search.enumeration import start_search
from railmpc.mpc.search.groups import TOO_LARGE, GroupBudget, joint_choice, settle, start_groups
from railmpc.mpc.search.improving import trains_of
from railmpc.mpc.search.schedule import start_schedule

FAILURES = 2  # joined parts that the search may fail to prove, before the bound stays as it is
SMALL = 40  # active decisions. Joins below this size seldom fail, so many are made at once


def bound_by_parts(problem: Problem, earliest: Ints, known: Ints, budget: int, limits: Limits) -> tuple[float, Ints]:
    """A lower bound on the cost, and the sides of the parts' plans.

    `known` is a good plan to start from, and `budget` the work that one join may take.
    """
    parts, times = _Parts(problem, earliest), problem.propagate(known)
    cost = math.inf if times is None else problem.cost(times, known)
    failed, small = set[tuple[int, int]](), SMALL
    while len(failed) < FAILURES and parts.cost() < cost and limits.seconds_left() > 0:
        if not (joins := parts.next_joins(failed, small)):
            break
        if parts.join(joins, known, budget, limits):
            continue
        if len(joins) > 1:
            small //= 2
        else:
            failed.update(joins)
    return parts.cost(), np.where(parts.active, parts.choice, known)


class _Parts:
    """Invariant: `times` and `choice` are an optimal plan for the problem without the rules between parts.

    A *rule* is a decision or a fixed arc. It lies within a part if all the trains that it concerns do.
    """

    def __init__(self, problem: Problem, earliest: Ints) -> None:
        self.problem, self.earliest = problem, earliest
        self.train = trains_of(start_schedule(problem, earliest))[: len(earliest)]
        self.part = np.arange(len(earliest))  # of each train
        self.times, self.choice = earliest.copy(), np.maximum(problem.forced, 0)
        self.active = np.zeros(len(problem.price), np.bool_)
        self.rules = len(problem.price) + len(problem.literal)  # the decisions come first
        self.rule_of_arc = np.where(
            problem.literal < 0, np.arange(len(problem.price), self.rules), decision_of(problem.literal)
        )
        self.concerned = self._concerned()

    def cost(self) -> float:
        problem = self.problem
        paid = problem.price[(self.choice == 1) & (problem.forced == OPEN)].sum()
        return (
            problem.floor(self.earliest) + problem.lateness(self.times) - problem.lateness(self.earliest) + float(paid)
        )

    def next_joins(self, failed: set[tuple[int, int]], small: int) -> list[tuple[int, int]]:
        """The two parts that clash most for their size, or many pairs of small ones. No part comes twice."""
        (low, high), clash = self._span(self.part), self._clashes()
        size = np.bincount(low[: len(self.active)][self.active], minlength=len(self.part))
        between = (clash > 0) & (low < high)
        pairs, which = np.unique(low[between] * len(size) + high[between], return_inverse=True)
        one, other = np.divmod(pairs, len(size))
        together = size[one] + size[other]
        worth = np.bincount(which, clash[between]) / (together + 10) ** 2
        joins: list[tuple[int, int]] = []
        for place in np.lexsort((-worth, together >= small)):
            pair = (int(one[place]), int(other[place]))
            if joins and together[place] >= small:
                break
            if pair not in failed and not any(part in join for part in pair for join in joins):
                joins.append(pair)
        return joins

    def join(self, joins: list[tuple[int, int]], known: Ints, budget: int, limits: Limits) -> bool:
        """Join each pair of parts, and solve them. If the search cannot prove them all, nothing changes."""
        problem, part = self.problem, self.part.copy()
        for one, other in joins:
            part[part == other] = one
        joined, (low, high) = np.isin(part, joins), self._span(part)
        within = (low == high) & joined[low]
        kept = within[self.rule_of_arc]
        arcs = {name: getattr(problem, name)[kept] for name in ("source", "target", "length", "literal")}
        solved = _optimum(
            replace_unchecked(problem, earliest=self.earliest, **arcs), self.choice, known, budget, limits
        )
        if solved is None:
            return False
        events, decisions = joined[self.train], within[: len(self.choice)]
        times, choice, active = solved
        self.part, self.times[events] = part, times[events]
        self.choice[decisions], self.active[decisions] = choice[decisions], active[decisions]
        return True

    def _concerned(self) -> tuple[Ints, Ints]:
        """Rules, and a train that each concerns: those at the ends of its arcs, and those of its switches."""
        problem, ends = self.problem, self.train[np.array([self.problem.source, self.problem.target])]
        rules, trains = np.tile(self.rule_of_arc, 2), ends.ravel()
        if problem.guards is None:
            return rules, trains
        # A switch belongs to the train that most of the decisions under it concern.
        _, start, literals = problem.guards
        guarded, switches = np.repeat(np.arange(len(problem.price)), np.diff(start)), decision_of(literals)
        first_arc = np.minimum(problem.graph.side_start[2 * guarded], len(problem.source) - 1)
        votes, count = np.unique(switches * len(self.train) + ends[:, first_arc], return_counts=True)
        switch, train = np.divmod(votes[np.argsort(count, kind="stable")], len(self.train))
        owner = np.zeros(len(problem.price), np.int64)
        owner[switch] = train
        return np.concatenate((rules, guarded, switches)), np.concatenate((trains, owner[switches], owner[switches]))

    def _span(self, part: Ints) -> tuple[Ints, Ints]:
        """The lowest and the highest part that each rule concerns. They are equal if it lies within a part."""
        rules, trains = self.concerned
        low, high = np.full(self.rules, len(part) - 1), np.full(self.rules, -1)
        np.minimum.at(low, rules, part[trains])
        np.maximum.at(high, rules, part[trains])
        return low, high

    def _clashes(self) -> Floats:
        """A guess at what it would cost to meet each rule: the seconds missed, times the train's weight."""
        problem, count = self.problem, len(self.choice)
        missed = np.maximum(self.times[problem.source] + problem.length - self.times[problem.target], 0)
        cost = missed * (np.bincount(self.train, problem.weight) + 1)[self.train[problem.target]]
        sides, fixed = np.zeros((count, 2)), problem.literal < 0
        np.maximum.at(sides.ravel(), problem.literal[~fixed], cost[~fixed])
        cheaper = np.minimum(sides[:, 0], sides[:, 1] + problem.price)
        clash = np.where(problem.forced == OPEN, cheaper, sides[np.arange(count), problem.forced])
        return np.append(clash * (problem.binding(self.choice) != OPEN), cost * fixed)


def _optimum(
    problem: Problem, liked: Ints, known: Ints, budget: int, limits: Limits
) -> tuple[Ints, Ints, Bools] | None:
    """The times, choice and active decisions of a plan that the search proves, or `None` if it runs out of budget."""
    schedule = start_schedule(problem, problem.earliest)
    groups = start_groups(schedule)
    search = start_search(schedule, groups.group)
    groups.liked[:], waiting = liked, True
    with limits.alarm(lambda: search.found["stop"].fill(1)):
        while waiting:
            waiting = settle(groups, schedule, search, known, GroupBudget(budget))
            if search.found[0]["stop"] or (groups.table["state"] == TOO_LARGE).any():
                return None
    choice = joint_choice(groups, schedule, problem)
    return None if choice is None else (groups.plan["time"][: len(problem.earliest)], choice, groups.group >= 0)
