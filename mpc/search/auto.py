"""The `auto` model: the method of `explicit`, with our own branch and bound in front of OR-Tools."""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from railmpc.models.arrays import Ints
from railmpc.models.graph.problem import Problem
from railmpc.models.graph.propagation import OPEN
from railmpc.mpc.limits import Limits, SolverResult, Stopwatch
from railmpc.mpc.milp.checking import ROUNDING
from railmpc.mpc.search.effort import WIDE_GAP, Effort
from railmpc.mpc.search.enumeration import start_search
from railmpc.mpc.search.groups import TOO_LARGE, WAITING, GroupBudget, joint_choice, settle, start_groups
from railmpc.mpc.search.parts import bound_by_parts
from railmpc.mpc.search.queues import NO_QUEUES, Queues, start_queues
from railmpc.mpc.search.schedule import start_schedule
from railmpc.mpc.search.subsolver import LazyView, Subsolver

SEARCH_BUDGET = 2_000_000  # the work of the first try at a group: roughly a twentieth of a second
# Where work is limited, a larger unproved group ends the step: no solver finds a better plan or bound in that time.
MAX_SOLVER_DECISIONS = 60
POOR_PLAN_GAP = 0.03
QUIET_S = 0.1  # a solve that ends sooner spends nothing on telling its progress


class Auto:
    """One solve. `view` gives the tier whose rows a group gets if it goes to OR-Tools."""

    def __init__(self, problem: Problem, earliest: Ints, view: LazyView, limits: Limits, stopwatch: Stopwatch) -> None:
        self.problem, self.earliest, self.limits, self.stopwatch = problem, earliest, limits, stopwatch
        self.schedule = start_schedule(problem, earliest)
        self.groups = start_groups(self.schedule)
        self.search = start_search(self.schedule, self.groups.group)
        self.lower_bound = problem.floor(earliest)
        self.subsolver = Subsolver(problem, earliest, view, limits, stopwatch)
        # With no plan in force to start from, the first try has to find a good one too.
        self.effort, self.parts_bound = Effort(SEARCH_BUDGET * (3 if problem.in_force is None else 1)), -math.inf
        self.improved = False

    def solve(self) -> SolverResult:
        """The best plan, and its bound for the full problem."""
        # Compiled code has no clock, so the alarm raises a flag that it reads.
        with self.limits.alarm(lambda: self.search.found["stop"].fill(1)):
            while self.limits.seconds_left() > 0:
                if not (self._search(self.effort.budget(self._work())) or self._try_harder()):
                    break
                if self.limits.tell and perf_counter() > self.stopwatch.started + QUIET_S:
                    forced = self.problem.forced
                    self.limits.tell(np.where(forced == OPEN, self.groups.liked, forced), self._bound())
        if self.subsolver.rows:  # time may have run out on the solver's last plan
            self.search.found["stop"] = 0
            self._search(GroupBudget())
        choice = self._joint_choice()
        if choice is None and self._bound() < math.inf:
            self._finish_as_one_group()
            choice = self._joint_choice()
        return SolverResult(choice, self._bound(), rows=self.subsolver.rows, counts=self._counts())

    def _counts(self) -> dict[str, int]:
        """The fields of an `Account` that tell how the groups were settled."""
        size, sent = self.groups.table["size"], self.groups.table["sent"].nonzero()[0]
        groups, by_tier = int(np.count_nonzero(size)), self.subsolver.tier_groups(sent)
        return {
            "active_decisions": int(size.sum()),
            "presolve_groups": groups - len(sent),
            "solver_groups": len(sent),
            "tier_groups": by_tier,
            "implicit_groups": groups - by_tier,
        }

    def _search(self, budget: GroupBudget) -> bool:
        problem = self.problem
        in_force = problem.forced if problem.in_force is None else problem.in_force
        return settle(self.groups, self.schedule, self.search, in_force, budget)

    def _try_harder(self) -> bool:
        """Take the next step for the groups that the search has not proved. False if none is left, or no step."""
        names = (self.groups.table["state"] == TOO_LARGE).nonzero()[0]
        if not len(names) or self._bound() >= self._cost() * (1 - max(self.limits.gap, ROUNDING)):
            return False
        steps = (self._count_queues, self._aim_higher, self._improve_more, self._bound_by_parts)
        return any(step(names) for step in (*steps, self._take_more_time, self._call_solver))

    def _count_queues(self, names: Ints) -> bool:
        """Bound these groups again, and count queues from now on. False if that has been done.

        The first try goes without them, since nearly every group is proved anyway, and plans improve sooner.
        """
        if self.search.probes.queues is not NO_QUEUES:
            return False
        self._use(start_queues(self.schedule))
        self.groups.table["state"][names] = WAITING
        self._search(GroupBudget(min(SEARCH_BUDGET, 1)))  # one node
        return True

    def _aim_higher(self, names: Ints) -> bool:
        """Let the search try these groups again, if the work that is left may prove them or narrow a wide gap."""
        table = self.groups.table[names]
        reached = float((table["bound"] / table["cost"]).min()) if self._cost() < math.inf else 1.0
        # The aims that bring the whole problem's gap down to these two, if the other groups are proved.
        whole = self._cost() / table["cost"].sum() if self._cost() < math.inf else 0.0
        goal, narrow = (1 - gap * whole * (1 - 1e-9) for gap in (self.limits.gap, WIDE_GAP))
        # OR-Tools is next for small groups, and takes far longer than all the work that is left.
        patient = self.limits.nodes is not None and bool((table["size"] <= MAX_SOLVER_DECISIONS).all())
        if not self.effort.go_on(self._work(), reached, goal, narrow, patient):
            return False
        self.groups.table["state"][names] = WAITING
        return True

    def _improve_more(self, names: Ints) -> bool:
        """Once, when a proof is out of reach, work longer on plans that may be poor. False if it is not due."""
        if self.improved or not self._gap() > POOR_PLAN_GAP:
            return False
        self.improved, queues = True, self.search.probes.queues
        self.groups.table["state"][names], self.groups.table["failures"][names] = WAITING, 0
        self._use(NO_QUEUES)
        self._search(GroupBudget(0, SEARCH_BUDGET))
        self._use(queues)
        return True

    def _use(self, queues: Queues) -> None:
        self.search = self.search._replace(probes=self.search.probes._replace(queues=queues))

    def _bound_by_parts(self, names: Ints) -> bool:
        """Once in a solve, bound a problem with a crowded group, and try the parts' sides. False if it is not due."""
        crowded = (self.groups.table["size"][names] > MAX_SOLVER_DECISIONS).any() and self._gap() > WIDE_GAP
        if self.parts_bound > -math.inf or not crowded or (choice := self._joint_choice()) is None:
            return False
        self.parts_bound, sides = bound_by_parts(self.problem, self.earliest, choice, SEARCH_BUDGET, self.limits)
        if self.limits.seconds_left() > 0:
            self.groups.table["state"][names], self.groups.liked[:] = WAITING, choice
            settle(self.groups, self.schedule, self.search, sides, GroupBudget())
        return True

    def _take_more_time(self, names: Ints) -> bool:
        """Without a work limit, the search and OR-Tools take turns, and each gets more work every time."""
        if self.limits.nodes is not None or self.effort.stage > self.subsolver.least_stage(self.groups, names):
            return False
        self.effort = self.effort.next_stage()
        self.groups.table["state"][names], self.groups.table["failures"][names] = WAITING, 0
        return True

    def _call_solver(self, names: Ints) -> bool:
        """Give OR-Tools a group that was too large for the search, if there is one that it has not had."""
        table = self.groups.table[names]
        fits = (table["size"] <= MAX_SOLVER_DECISIONS).all() or self.limits.nodes is None
        names = names[(table["sent"] != table["size"]) & fits]
        if not len(names):
            return False
        self.subsolver.solve(self.groups, self.subsolver.least_tried(self.groups, names))
        return True

    def _finish_as_one_group(self) -> None:
        """A limit has passed with conflicts left between the groups' plans. Settle them all at once, without proof."""
        self.search.found["stop"] = 0
        self._search(GroupBudget())  # so that every conflict is in a group
        table, members = self.groups.table, np.flatnonzero(self.groups.group >= 0)
        totals = {field: table[field].sum() for field in ("size", "bound", "sent")}
        table[:], self.groups.group[members] = 0, members[0]
        for field, value in (totals | {"state": WAITING, "failures": 1}).items():
            table[field][members[0]] = value
        self._search(GroupBudget())

    def _joint_choice(self) -> Ints | None:
        return joint_choice(self.groups, self.schedule, self.problem)

    def _work(self) -> int:
        return int(self.schedule.tops[0]["work"])

    def _gap(self) -> float:
        return 1 - self._bound() / self._cost()

    def _cost(self) -> float:
        return self.lower_bound + float(self.groups.table["cost"].sum())

    def _bound(self) -> float:
        return max(self.parts_bound, self.lower_bound + float(self.groups.table["bound"].sum()))
