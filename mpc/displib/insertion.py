"""Cutting a part out of a train's route, and putting it back by a shortest path through the gaps between other trains.

A *label* is one way to reach an operation: a time, a cost, and a place in the order of each of its resources. Its
*frontier* is a key. The train follows every use that begins up to the frontier, and goes before every later one. The
frontier only rises along a path, and must stay below `close`, the key at which the next train takes a resource that
this train still holds. So the new events fit in the present list of events, and cause no deadlock.

The train's time may be later than its frontier. It then *pushes* the trains that follow it. For example, an express
that is ready at 100 may go before a freight train that now enters at 90, and holds that train until it has passed.
What a push costs is only estimated here. The plan is timed exactly afterwards, and that alone decides.
"""

from __future__ import annotations

from typing import NamedTuple

from railmpc.models.compiled import inner
from railmpc.mpc.displib.solution import INFINITE, NONE, TIE_BITS, Records, Scratch, Solution
from railmpc.mpc.displib.timing import cost_at, enqueue, follower, journal, released, relink, set_key

_UNREACHED = 2**50


class Manner(NamedTuple):
    """How one insertion weighs its options. The search draws these at random, so that it tries different paths."""

    reach: int  # the train goes before no train that is ahead of it by more than this time
    caution: float  # the factor on the delay that a push gives the pushed train
    knock_on: float  # the cost of each unit of time that the pushed train passes on to others
    haste: float  # the cost of each unit of time that is lost but costs nothing yet
    noise: float  # the most that chance adds to the cost of an operation
    labels: int  # the insertion gives up after so many


@inner
def uniform(tally: Records) -> float:
    """A random number from 0 up to 1, by a linear congruential generator with Knuth's constants."""
    tally.random = tally.random * 6364136223846793005 + 1442695040888963407
    return ((tally.random >> 24) & (2**40 - 1)) / 2**40


@inner
def _note_remaining(operations: Records, scratch: Scratch, start: int, end: int) -> None:
    """Note the least time from the start of each operation to that of `end`."""
    notes = scratch.notes
    notes[end].remaining, notes[end].settled = 0, NONE
    for number in range(end - 1, start - 1, -1):
        least = _UNREACHED
        for row in range(notes[number].steps, notes[number].steps_end):
            if scratch.steps[row] <= end:
                least = min(least, notes[scratch.steps[row]].remaining + operations[number].duration)
        notes[number].remaining, notes[number].settled = least, NONE


@inner
def _join(board: Solution, before: int, number: int, key: int) -> None:
    """Make an operation the next on a route, and queue it with the trains that wait for the one before to end."""
    operations, tally = board.operations, board.tally[0]
    journal(operations, board.old_events, tally, before)
    journal(operations, board.old_events, tally, number)
    operations[before].after, operations[number].before = number, before
    set_key(operations[number], board.costs, board.trains, tally, key)
    enqueue(operations, board.buckets, tally, number)
    for use in range(operations[before].uses, operations[before].uses_end):
        enqueue(operations, board.buckets, tally, follower(board.uses, use))


@inner
def cut(board: Solution, scratch: Scratch, start: int, end: int) -> None:
    """Take out what lies between two operations of a route. The train is away for the least time that it needs."""
    operations, uses, tally = board.operations, board.uses, board.tally[0]
    train = board.trains[operations[start].train]
    train.cut_from, train.cut_to = start, end
    number = operations[start].after
    leaves = operations[number].key
    while number != end:
        for use in range(operations[number].uses, operations[number].uses_end):
            enqueue(operations, board.buckets, tally, follower(uses, use))
            uses[use].hint = uses[use].before
            relink(uses, board.old_links, tally, use, NONE)
        journal(operations, board.old_events, tally, number)
        set_key(operations[number], board.costs, board.trains, tally, NONE)
        number = operations[number].after
    _note_remaining(operations, scratch, start, end)
    operations[train.away].duration = scratch.notes[start].remaining - operations[start].duration
    _join(board, start, train.away, leaves)
    _join(board, train.away, end, operations[end].key)


@inner
def _note_slack(board: Solution, notes: Records, train: Records) -> None:
    """Note how late each event of a route can be: `free` of cost, `clear` of other trains, and at all (`hard`)."""
    operations, uses, costs = board.operations, board.uses, board.costs
    train.measured = board.tally[0].clock
    train.caution = 0.5 + uniform(board.tally[0])
    number, free, clear, hard = train.last, _UNREACHED, _UNREACHED, _UNREACHED
    while True:
        operation = operations[number]
        time = operation.key >> TIE_BITS
        for row in range(operation.costs, operation.costs_end):
            if time < costs[row].due:
                free = min(free, costs[row].due - int(costs[row].price > 0))
            elif costs[row].weight:
                free = time
        hard = min(hard, operation.latest)
        notes[number].free, notes[number].clear, notes[number].hard = free, clear, hard
        number = operation.before
        if number == NONE:
            return
        for use in range(operations[number].uses, operations[number].uses_end):
            waiting = follower(uses, use)
            if waiting != NONE:
                clear = min(clear, (operations[waiting].key >> TIE_BITS) - uses[use].release)
        duration = operations[number].duration
        free, clear, hard = free - duration, clear - duration, hard - duration
        board.tally[0].work += 1


@inner
def _begins(operations: Records, use: Records, train: int, end: int) -> int:
    """The key at which a use begins. The inserted train's own uses after the cut come after everything that it adds."""
    return INFINITE if use.train == train and use.operation >= end else operations[use.operation].key


@inner
def _find_gap(
    operations: Records, uses: Records, trains: Records, places: Records, label: Records, frontier: int
) -> bool:
    """Give a label the first gap from `frontier` on in which all resources of its operation are free."""
    operation = operations[label.operation]
    train, end = operation.train, trains[operation.train].cut_to
    ready, close, settled = 0, INFINITE, False
    while not settled:
        close, settled = INFINITE, True
        for use in range(operation.uses, operation.uses_end):
            leader = uses[use].hint
            if label.operation == end:
                leader = uses[use].before
            else:
                if uses[leader].before == NONE:
                    leader = uses[use].head
                while uses[leader].train != NONE and _begins(operations, uses[leader], train, end) > frontier:
                    leader = uses[leader].before
                while uses[uses[leader].after].train != NONE:
                    begins = _begins(operations, uses[uses[leader].after], train, end)
                    if begins > frontier:
                        close = min(close, begins)
                        break
                    leader = uses[leader].after
                uses[use].hint = leader
            places[label.places + use - operation.uses] = leader
            if uses[leader].train != NONE and uses[leader].train != train:
                leaves = operations[operations[uses[leader].operation].after].key
                if leaves >= trains[uses[leader].train].ahead:
                    return False
                ready = max(ready, released(operations, uses, leader))
                if leaves > frontier:
                    frontier, settled = leaves, operation.uses_end - operation.uses == 1 and leaves < close
    label.frontier, label.close, label.time = frontier, close, max(label.time, ready >> TIE_BITS)
    return True


@inner
def _pay_pushes(board: Solution, scratch: Scratch, manner: Manner, parent: Records, label: Records) -> bool:
    """Add to a label what it costs others that the train stays so long in the operation before. False if it cannot.

    A train that is pushed at several places is late only once, so only its dearest push counts.
    """
    operations, uses, pushes, tally = board.operations, board.uses, scratch.pushes, board.tally[0]
    held = operations[parent.operation]
    for use in range(held.uses, held.uses_end):
        waiting = uses[uses[scratch.places[parent.places + use - held.uses]].after]
        if waiting.train == NONE or waiting.train == held.train:
            continue
        time = label.time + uses[use].release
        push = time - (operations[waiting.operation].key >> TIE_BITS)
        if push <= 0:
            continue
        other, note = board.trains[waiting.train], scratch.notes[waiting.operation]
        if other.measured != tally.clock:
            _note_slack(board, scratch.notes, other)
        if time > note.hard or tally.pushes == len(pushes):
            return False
        harm = manner.caution * max(time - note.free, 0) + manner.knock_on * max(time - note.clear, 0)
        cost = other.caution * (other.weight * harm + manner.haste * push)
        earlier = label.pushes
        while earlier != NONE and pushes[earlier].train != waiting.train:
            earlier = pushes[earlier].earlier
        paid = 0.0 if earlier == NONE else pushes[earlier].cost
        if cost > paid:
            record = pushes[tally.pushes]
            record.train, record.cost, record.earlier = waiting.train, cost, label.pushes
            label.cost, label.pushes = label.cost + cost - paid, tally.pushes
            tally.pushes += 1
    return True


@inner
def _push(heap: Records, tally: Records, label: int, estimate: float) -> None:
    place = tally.heap
    tally.heap += 1
    while place and heap[(place - 1) >> 1].estimate > estimate:
        above = (place - 1) >> 1
        heap[place].label, heap[place].estimate = heap[above].label, heap[above].estimate
        place = above
    heap[place].label, heap[place].estimate = label, estimate


@inner
def _pop(heap: Records, tally: Records) -> int:
    tally.heap -= 1
    best, label, estimate, place = heap[0].label, heap[tally.heap].label, heap[tally.heap].estimate, 0
    while 2 * place + 1 < tally.heap:
        below = 2 * place + 1
        below += int(below + 1 < tally.heap and heap[below + 1].estimate < heap[below].estimate)
        if heap[below].estimate >= estimate:
            break
        heap[place].label, heap[place].estimate = heap[below].label, heap[below].estimate
        place = below
    heap[place].label, heap[place].estimate = label, estimate
    return best


@inner
def _extend(
    board: Solution, scratch: Scratch, manner: Manner, origin: int, number: int, frontier: int, room: int
) -> None:
    """Add the label that goes on from label `origin` to an operation, in its first gap from `frontier` on."""
    operations, notes, tally = board.operations, scratch.notes, board.tally[0]
    operation, parent, label = operations[number], scratch.labels[origin], scratch.labels[tally.labels]
    train, width = board.trains[operation.train], operation.uses_end - operation.uses
    tally.work += 3 + 2 * width
    if tally.labels + 1 == len(scratch.labels) or tally.places + width > len(scratch.places):
        return
    label.operation, label.parent, label.places, label.pushes = number, origin, tally.places, parent.pushes
    label.time = max(parent.time + operations[parent.operation].duration, operation.earliest)
    if width and number != train.cut_to:
        frontier = max(frontier, min(max(label.time - manner.reach, 0) << TIE_BITS, parent.close - 1))
    if not _find_gap(operations, board.uses, board.trains, scratch.places, label, frontier):
        return
    if label.frontier >= parent.close or label.time > operation.latest:
        return

    # What the train itself loses at the end of the cut, if nothing holds it up from here on.
    end, note = operations[train.cut_to], notes[train.cut_to]
    now = end.key >> TIE_BITS
    arrival = max(label.time + notes[number].remaining, now)
    if end.after == NONE:
        loss = float(cost_at(end, board.costs, arrival) - cost_at(end, board.costs, now))
    else:
        loss = train.weight * max(arrival - note.free, 0)
    if arrival > note.hard or loss > room:
        return
    loss += manner.haste * (arrival - now) + manner.knock_on * train.weight * max(arrival - note.clear, 0)

    label.cost = parent.cost
    if number != train.cut_to:
        chance = (((number + tally.clock) * 6364136223846793005) >> 30) & 1023  # the same throughout one insertion
        label.cost += cost_at(operation, board.costs, label.time) + manner.noise * (chance * chance % 1021) / 1021
    if _pay_pushes(board, scratch, manner, parent, label):
        _push(scratch.heap, tally, tally.labels, label.cost + loss)
        tally.labels += 1
        tally.places += width


@inner
def _note_ahead(board: Solution, end: int) -> None:
    """Note each train's first event that waits for the route from `end` on. To wait for that would be a deadlock."""
    operations, trains = board.operations, board.trains
    for train in range(len(trains)):
        trains[train].ahead = INFINITE
    while end != NONE:
        for use in range(operations[end].uses, operations[end].uses_end):
            waiting = follower(board.uses, use)
            if waiting != NONE:
                other = trains[operations[waiting].train]
                other.ahead = min(other.ahead, operations[waiting].key)
        end = operations[end].after


@inner
def _best_path(board: Solution, scratch: Scratch, manner: Manner, train: Records, room: int) -> int:
    """The last label of the cheapest path across a train's cut, by A*, or NONE."""
    operations, labels, notes, tally = board.operations, scratch.labels, scratch.notes, board.tally[0]
    start, root = operations[train.cut_from], labels[0]
    root.operation, root.parent, root.pushes, root.places, root.cost = train.cut_from, NONE, NONE, 0, 0.0
    root.time, root.frontier, root.close = start.key >> TIE_BITS, start.key, INFINITE
    for use in range(start.uses, start.uses_end):
        scratch.places[use - start.uses] = use
        waiting = follower(board.uses, use)
        if waiting != NONE:
            root.close = min(root.close, operations[waiting].key)
    tally.labels, tally.places, tally.pushes, tally.heap = 1, start.uses_end - start.uses, 0, 0
    _push(scratch.heap, tally, tally.labels - 1, 0.0)
    while tally.heap and tally.labels < manner.labels:
        best = _pop(scratch.heap, tally)
        label = labels[best]
        if label.operation == train.cut_to:
            return best
        # A later gap is never cheaper to enter, so it need not be tried until this one has had its turn.
        if label.parent != NONE and label.close < labels[label.parent].close:
            _extend(board, scratch, manner, label.parent, label.operation, label.close, room)
        note = notes[label.operation]
        rival = note.settled
        while rival != NONE and not (
            labels[rival].close == label.close and labels[rival].time <= label.time and labels[rival].cost <= label.cost
        ):
            rival = labels[rival].settled
        if rival == NONE:
            label.settled, note.settled = note.settled, best
            for row in range(note.steps, note.steps_end):
                step = scratch.steps[row]
                if step <= train.cut_to and notes[step].remaining < _UNREACHED:
                    _extend(board, scratch, manner, best, step, label.frontier, room)
    return NONE


@inner
def insert(board: Solution, scratch: Scratch, manner: Manner, train: Records, room: int) -> bool:
    """Close a train's cut, at a cost to itself of at most `room`. The events are left in the queue, to be timed."""
    operations, labels, tally = board.operations, scratch.labels, board.tally[0]
    tally.clock += 1
    _note_remaining(operations, scratch, train.cut_from, train.cut_to)
    _note_slack(board, scratch.notes, train)
    _note_ahead(board, train.cut_to)
    best = _best_path(board, scratch, manner, train, room)
    if best == NONE:
        return False
    journal(operations, board.old_events, tally, train.away)
    set_key(operations[train.away], board.costs, board.trains, tally, NONE)
    # From the end backwards, so that two uses in one gap get the order of the route.
    label = labels[best]
    while label.parent != NONE:
        parent = labels[label.parent]
        if parent.parent != NONE:
            held = operations[parent.operation]
            for use in range(held.uses, held.uses_end):
                relink(board.uses, board.old_links, tally, use, scratch.places[parent.places + use - held.uses])
        _join(board, parent.operation, label.operation, label.time << TIE_BITS)
        label = parent
    enqueue(operations, board.buckets, tally, operations[train.cut_to].after)
    return True
