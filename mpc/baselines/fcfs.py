"""First come, first served: the dispatcher's rule of thumb, and the rival that MPC has to beat."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from railmpc.models.arrays import Bools, Ints
from railmpc.models.compiled import inner, kernel
from railmpc.models.graph.problem import UNBOUNDED
from railmpc.models.graph.propagation import OPEN, Graph, is_met, sides_met
from railmpc.models.graph.switches import ALWAYS
from railmpc.models.graph.window import Window, build_window, shared_window
from railmpc.models.numbering import decision_of, run_of
from railmpc.models.railway.control import HORIZON_S, NOT_YET, STEP_S, Observation, Orders
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import OPTION, PLATFORM, TRANSFER, in_turn
from railmpc.models.railway.runs import BARRED
from railmpc.models.railway.span import MAX_HORIZON_S, check_steps, whole_seconds

IDLE = 2  # in a choice: neither open nor on a side, since the decision does not bind on these platforms and tracks


class TimedChoice(NamedTuple):
    """A complete choice, and the delays that it leads to."""

    choice: Ints
    times: Ints


@dataclass(frozen=True)
class FCFS:
    """A train goes before one that is due first if it is ready first, and would otherwise wait longer than that one.

    A train waits for a transfer until `transfer_wait_s` seconds after its scheduled departure, and does not wait at
    all for a feeder that is expected later. Where serving the first comer would deadlock, the order in force stays.
    Every `step_s` seconds it plays the next `horizon_s` seconds ahead by these rules. A train that is about to wait
    takes the cheapest other platform or track with which that play costs less. Nothing is cancelled.
    """

    transfer_wait_s: int = 180
    step_s: int = STEP_S
    horizon_s: int = HORIZON_S

    def __post_init__(self) -> None:
        check_steps(self.step_s, self.horizon_s)
        whole_seconds("transfer_wait_s", self.transfer_wait_s, 0, MAX_HORIZON_S)

    def prepare(self, network: Network) -> None:
        """Load the compiled code, so that no step pays for that."""
        serve_in_turn(build_window(network, range(1)), 0)

    def decide(self, observation: Observation) -> Orders:
        """The orders that result if no more goes wrong. A train that cannot leave now is not ready in this step."""
        stuck = (observation.standing_s > 0) & (observation.departure == NOT_YET)
        ready = observation.reported_until + stuck * round(self.step_s)
        window = shared_window(observation).not_before(in_turn(ready, np.zeros_like(ready)))
        wait_s = round(self.transfer_wait_s)
        plan = serve_in_turn(window, wait_s)
        assert plan is not None, "the orders in force are safe"
        for choice in _choices_of_waiting_trains(window, plan, observation.time + round(self.step_s)):
            cost, orders = window.problem.cost(plan.times, plan.choice), window.orders(*plan)
            others = (serve_in_turn(window, wait_s, sides) for sides in _other_options(window, orders, choice))
            plan = next((one for one in others if one and window.problem.cost(one.times, one.choice) < cost), plan)
        return window.orders(*plan)


def serve_in_turn(window: Window, transfer_wait_s: int, usual: Ints | None = None) -> TimedChoice | None:
    """First come, first served, on the platforms and tracks of the complete choice `usual`, or of that in force.

    A pass that runs into a deadlock pins some of its decisions to `usual`. So passes end, and they end with a plan
    if `usual` is safe.
    """
    problem, transfer = window.problem, window.kind == TRANSFER
    usual = problem.in_force if usual is None else usual
    assert usual is not None
    binds = problem.binding(usual) != OPEN
    pinned = np.where(window.kind == OPTION, usual, problem.forced)
    while (times := problem.propagate(pinned)) is not None:
        choice = np.where(binds, pinned, IDLE)
        stuck = _settle_conflicts(problem.graph, window.scheduled, transfer, transfer_wait_s, choice, times)
        if stuck < 0:
            # A kept transfer that is met anyway costs nothing, and an order that nobody contests is the one met.
            choice = np.where(choice == OPEN, ~sides_met(problem.graph, times)[:, 0], choice)
            return TimedChoice(np.where(binds, choice, usual), times)
        if choice[stuck] == usual[stuck]:
            literals = problem.literal[problem.circuit(np.where(choice == IDLE, OPEN, choice))]
            culprits = decision_of(literals[literals >= 0])
            pinned[culprits] = usual[culprits]
        pinned[stuck] = usual[stuck]
    return None


def _choices_of_waiting_trains(window: Window, plan: TimedChoice, until: int) -> list[int]:
    """The choices of platform or track that a train could take up before `until`, but where it is held up."""
    problem, layout = window.problem, window.layout
    if layout.options is None or problem.guards is None:
        return []
    uses, first = layout.uses, 2 * window.runs.start
    # With the choices left open, a train is held up by no other and by no closure that it could go around.
    switches = np.flatnonzero(window.kind == OPTION)
    literals = layout.options.routes.guard
    relaxed = np.where(window.kind == OPTION, plan.choice, problem.forced)
    relaxed[switches[decision_of(literals[literals != ALWAYS])]] = OPEN
    alone = problem.propagate(relaxed)
    assert alone is not None
    enter, leave = uses.enter - first, uses.leave - first
    held = np.maximum(plan.times[enter] - alone[enter], (plan.times[leave] - alone[leave]) * (uses.follow_s > 0)) > 0
    ready = alone[enter] + window.scheduled[enter]
    movable = layout.options.present(plan.choice[window.kind == OPTION]) & ~layout.begun & (uses.options > 1)
    waiting = np.flatnonzero(movable & held & (ready < until))
    return list(dict.fromkeys(uses.choice[waiting[np.argsort(ready[waiting], kind="stable")]].tolist()))


def _other_options(window: Window, orders: Orders, choice: int) -> Iterator[Ints]:
    """What the orders become with each other option of a choice, from the cheapest on, as complete choices."""
    uses, (kinds, names), forced = window.layout.uses, window.network.rules.resources, window.problem.forced
    uses = uses.only((uses.choice == choice) & (uses.options > 1))
    taken = window.layout.routes_taken(orders).serial
    others = set(uses.option.tolist()) - set(uses.option[np.isin(uses.serial, taken) | (uses.price == BARRED)].tolist())
    for option in sorted(others, key=lambda option: (uses.price[uses.option == option].sum(), option)):
        platforms, tracks = dict(orders.platforms or {}), dict(orders.tracks or {})
        for holder, place, wrong_way in np.transpose((uses.holder, uses.resource, uses.wrong_way))[
            uses.option == option
        ].tolist():
            if kinds[place] == PLATFORM:
                platforms[holder] = names[place]
            else:
                tracks[run_of(holder)] = names[place], bool(wrong_way)
        yield np.where(forced == OPEN, window.sides(replace(orders, platforms=platforms, tracks=tracks)), forced)


@kernel
def _settle_conflicts(graph: Graph, scheduled: Ints, transfer: Bools, wait_s: int, choice: Ints, times: Ints) -> int:
    """Settle conflicts in the order in which they happen, in place. Returns the decision that deadlocks, or -1."""
    suspects = [(-UNBOUNDED, decision) for decision in range(len(choice)) if _contested(graph, times, decision)]
    while suspects:
        noted, decision = heapq.heappop(suspects)
        if choice[decision] != OPEN or not _contested(graph, times, decision):
            continue
        # Each side's arcs hold back the train that the other side lets go first.
        second_ready = _ready(graph, scheduled, times, 2 * decision)
        first_ready = _ready(graph, scheduled, times, 2 * decision + 1)
        # Whether a train waits for its transfer is settled before it claims a track in the same second.
        rank = 2 * min(first_ready, second_ready) + (not transfer[decision])
        if noted < rank:
            heapq.heappush(suspects, (rank, decision))
            continue
        if transfer[decision]:
            arc = graph.side_start[2 * decision]
            choice[decision] = times[graph.source[arc]] + graph.length[arc] > wait_s
        else:
            fair = _wait(graph, times, 2 * decision + 1) < _wait(graph, times, 2 * decision)
            choice[decision] = second_ready < first_ready and fair
        literal = 2 * decision + choice[decision]
        for arc in range(graph.side_start[literal], graph.side_start[literal + 1]):
            if not _impose(graph, choice, times, arc, suspects):
                return decision
    return -1


@kernel
def _impose(graph: Graph, choice: Ints, times: Ints, arc: int, suspects: list[tuple[int, int]]) -> bool:
    """Pass on the delay that a new arc causes, and note the conflicts that this makes. False if it closes a circuit.

    The later arcs of its side wait for their own turn. So any circuit leads through this arc, and moves its source.
    """
    arcs, done = [arc], 0
    while done < len(arcs):
        event, time = graph.target[arcs[done]], times[graph.source[arcs[done]]] + graph.length[arcs[done]]
        done += 1
        if time <= times[event]:
            continue
        if event == graph.source[arc]:
            return False
        times[event] = time
        for onward in graph.out_arc[graph.out_start[event] : graph.out_start[event + 1]]:
            literal = graph.literal[onward]
            if time + graph.length[onward] <= times[graph.target[onward]]:
                continue
            if literal == graph.literal[arc] and onward > arc:
                continue
            if literal < 0 or choice[literal >> 1] == literal & 1:
                arcs.append(onward)
            elif choice[literal >> 1] == OPEN:
                heapq.heappush(suspects, (-UNBOUNDED, literal >> 1))
    return True


@inner
def _contested(graph: Graph, times: Ints, decision: int) -> bool:
    """Whether these times miss a transfer, or fit neither order of two trains."""
    for literal in range(2 * decision, 2 * decision + 2):
        has_arcs = graph.side_start[literal] < graph.side_start[literal + 1]  # breaking a transfer has none
        if has_arcs and is_met(graph, times, literal):
            return False
    return True


@inner
def _ready(graph: Graph, scheduled: Ints, times: Ints, literal: int) -> int:
    """The time of the first event that a side's arcs would hold back."""
    ready = UNBOUNDED
    for arc in range(graph.side_start[literal], graph.side_start[literal + 1]):
        ready = min(ready, scheduled[graph.target[arc]] + times[graph.target[arc]])
    return ready


@inner
def _wait(graph: Graph, times: Ints, literal: int) -> int:
    """How long a side's arcs would hold up the train that goes second."""
    wait = 0
    for arc in range(graph.side_start[literal], graph.side_start[literal + 1]):
        wait = max(wait, times[graph.source[arc]] + graph.length[arc] - times[graph.target[arc]])
    return wait
