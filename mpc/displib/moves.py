"""The neighbourhood search: cut a span of time out of a few trains that meet, and insert them again one by one."""

from __future__ import annotations

import math

from railmpc.models.arrays import Ints
from railmpc.models.compiled import inner, kernel
from railmpc.mpc.displib.insertion import Manner, cut, insert, uniform
from railmpc.mpc.displib.solution import FOREVER, INFINITE, NONE, TIE_BITS, Records, Scratch, Solution
from railmpc.mpc.displib.timing import keep, retime, take_back

_TRAINS = 1.3, 6.0  # a move cuts a number of trains from this range, rounded down
_SPAN = 0.04, 0.6  # the cut reaches so many journeys back from a meeting of two trains, and forward
_WHOLE_TRAINS = 0.15  # the share of moves that cut whole routes instead
_TO_THE_EXIT = 0.3  # the share of the others that cut all the rest of the routes
_SECOND_CHANCES = 2
_LENIENCE = 10  # in units of heat


@inner
def _between(tally: Records, least: float, most: float) -> float:
    """A random number whose logarithm is uniform."""
    return least * math.exp(uniform(tally) * math.log(most / least))


@inner
def _pick_train(trains: Records, tally: Records) -> int:
    """A random train. Mostly it is one that costs more than it would alone, and a dearer one is likelier."""
    picked, total = int(uniform(tally) * len(trains)), 0.0
    if uniform(tally) < 0.9:
        for train in range(len(trains)):
            if trains[train].cost > trains[train].alone:
                share = math.sqrt(trains[train].cost - trains[train].alone)
                total += share
                if uniform(tally) * total < share:
                    picked = train
    return picked


@inner
def _pick_event(board: Solution, train: int, since: int, until: int) -> tuple[int, int]:
    """A random event of a train in a span of time, and a train that comes just before or after it on a resource.

    It is likeliest where one of the two waits for the other, and less so the wider their gap. Both may be NONE.
    """
    operations, uses, tally = board.operations, board.uses, board.tally[0]
    picked, partner, total = NONE, NONE, 0.0
    number = board.trains[train].first
    while number != NONE and operations[number].key >> TIE_BITS <= until:
        operation = operations[number]
        tally.work += 1
        if operation.uses < operation.uses_end and operations[operation.after].key >> TIE_BITS >= since:
            use = uses[operation.uses + int(uniform(tally) * (operation.uses_end - operation.uses))]
            for side in range(2):
                other = uses[use.after if side else use.before]
                if other.train == NONE or other.train == train or board.trains[other.train].chosen:
                    continue
                leader, waiting = (use, other) if side else (other, use)
                left = operations[operations[leader.operation].after].key >> TIE_BITS
                gap = (operations[waiting.operation].key >> TIE_BITS) - left - leader.release
                share = 1.0 if gap == 0 else 0.3 / (1 + 20 * gap / tally.journey) ** 2
                total += share
                if uniform(tally) * total < share:
                    picked, partner = number, other.train
        number = operation.after
    return picked, partner


@inner
def _cut_span(board: Solution, scratch: Scratch, train: Records, since: int, until: int) -> bool:
    """Cut out the operations of a train that touch a span of time. False if there are none."""
    operations = board.operations
    start = train.first
    if start == train.last:
        return False
    entry = operations[operations[start].after]
    if entry.earliest == entry.latest and entry.after != NONE and uniform(board.tally[0]) < 0.95:
        start = operations[start].after  # a train that stands on the track can seldom do anything else
    while operations[start].after != train.last:
        if operations[operations[operations[start].after].after].key >> TIE_BITS >= since:
            break
        start = operations[start].after
    end = operations[start].after
    if end != train.last:
        end = operations[end].after
    while end != train.last and operations[end].key >> TIE_BITS <= until:
        end = operations[end].after
    cut(board, scratch, start, end)
    return True


@inner
def _reinsert(board: Solution, scratch: Scratch, number: int, limit: int, heat: float) -> bool:
    """Insert a train in a random manner, and time the plan. False if that fails, or costs more than `limit`."""
    tally, train = board.tally[0], board.trains[number]
    manner = Manner(
        reach=int(tally.journey * _between(tally, 0.03, 0.5)) + 1,
        caution=_between(tally, 0.4, 2.5),
        knock_on=uniform(tally),
        haste=_between(tally, 0.01, 0.3) * max(train.weight, 0.01),
        noise=heat * (1.0 if uniform(tally) < 0.15 else 0.001),
        labels=100 + 15 * (train.cut_to - train.cut_from),
    )
    return insert(board, scratch, manner, train, limit - tally.cost) and retime(board, number, limit)


@inner
def _move(board: Solution, scratch: Scratch, limit: int, heat: float) -> bool:
    """Try one move. True if it leaves a legal plan that costs at most `limit`."""
    trains, chosen, tally = board.trains, scratch.chosen, board.tally[0]
    tally.work += 20 + len(trains) // 2
    for train in range(len(trains)):
        trains[train].chosen = 0
    chosen[0] = _pick_train(trains, tally)
    trains[chosen[0]].chosen = 1
    event, partner = _pick_event(board, chosen[0], 0, FOREVER)
    since, until = 0, FOREVER
    if event != NONE and uniform(tally) > _WHOLE_TRAINS:
        time = board.operations[event].key >> TIE_BITS
        since = time - int(tally.journey * _between(tally, *_SPAN))
        if uniform(tally) > _TO_THE_EXIT:
            until = time + int(tally.journey * _between(tally, *_SPAN))

    size = 1
    for _ in range(int(_between(tally, *_TRAINS)) - 1):
        if partner != NONE:
            chosen[size], trains[partner].chosen = partner, 1
            size += 1
        partner = _pick_event(board, chosen[int(uniform(tally) * size)], since, until)[1]
    for place in range(size):
        if not _cut_span(board, scratch, trains[chosen[place]], since, until):
            return False
    retime(board, chosen[0], INFINITE)

    # A plan that is only somewhat too dear gets a second chance: the trains that lost most look for a new way.
    lenient = limit + int(_LENIENCE * heat)
    for place in range(size):
        other = place + int(uniform(tally) * (size - place))
        chosen[place], chosen[other] = chosen[other], chosen[place]
        if not _reinsert(board, scratch, chosen[place], lenient, heat):
            return False
    for _ in range(_SECOND_CHANCES):
        victim, most = NONE, 0
        for train in range(len(trains)):
            if not trains[train].chosen and trains[train].cost - trains[train].kept_cost > most:
                victim, most = train, trains[train].cost - trains[train].kept_cost
        if tally.cost <= limit or victim == NONE:
            break
        trains[victim].chosen = 1
        if not _cut_span(board, scratch, trains[victim], since, FOREVER):
            return False
        retime(board, victim, INFINITE)
        if not _reinsert(board, scratch, victim, lenient, heat):
            return False
    return tally.cost <= limit


@kernel
def anneal(board: Solution, scratch: Scratch, work: int, heat: float, best: Ints, best_cost: int) -> int:
    """Make moves for an amount of work, and accept a rise in cost of r with probability exp(-r / `heat`).

    The keys of any plan that is cheaper than `best_cost` are written to `best`. Returns the new best cost.
    """
    operations, tally = board.operations, board.tally[0]
    stop, unsaved = tally.work + work, False
    while tally.work < stop:
        cost = tally.cost
        if not _move(board, scratch, cost - int(heat * math.log(1 - uniform(tally))), heat):
            take_back(board)
            continue
        if unsaved and tally.cost > cost:  # a best plan is copied only when the search leaves it
            for number in range(len(operations)):
                best[number] = operations[number].key
            for row in range(tally.old_events):
                best[board.old_events[row].operation] = board.old_events[row].key
            unsaved = False
        keep(board)
        if tally.cost < best_cost:
            best_cost, unsaved = tally.cost, True
    if unsaved:
        for number in range(len(operations)):
            best[number] = operations[number].key
    return best_cost


@kernel
def insert_all(board: Solution, scratch: Scratch, order: Ints, caution: float) -> int:
    """Insert the trains of a board on which all are away. Returns how many went in before one found no way."""
    for number in order:
        train = board.trains[number]
        if train.first != train.last:
            cut(board, scratch, board.operations[train.away].before, train.last)  # which sets how long it is away
            retime(board, number, INFINITE)
            keep(board)
    for place in range(len(order)):
        train = board.trains[order[place]]
        if train.first == train.last:
            continue
        # A push can make a third train miss its latest time, so the second attempt avoids pushes.
        for attempt in range(2):
            manner = Manner(FOREVER, caution, 0.5, 1e6 if attempt else 0.01, 0.001, len(scratch.labels))
            if insert(board, scratch, manner, train, INFINITE) and retime(board, order[place], INFINITE):
                break
            take_back(board)
        else:
            return place
        keep(board)
    return len(order)
