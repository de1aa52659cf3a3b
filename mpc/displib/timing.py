"""Changing routes and orders on a board, timing only the events that a change reaches, and taking changes back."""

from __future__ import annotations

from railmpc.models.arrays import Ints
from railmpc.models.compiled import inner, kernel
from railmpc.mpc.displib.solution import IDLE, INFINITE, NONE, TIE_BITS, Records, Solution


@inner
def key_after(key: int, length: int) -> int:
    """The least key that is `length` later than this one, and after it in the list of events."""
    return key + 1 if length == 0 else ((key >> TIE_BITS) + length) << TIE_BITS


@inner
def cost_at(operation: Records, costs: Records, time: int) -> int:
    """What it costs to start an operation at this time."""
    cost = 0
    for row in range(operation.costs, operation.costs_end):
        if time >= costs[row].due:
            cost += costs[row].weight * (time - costs[row].due) + costs[row].price
    return cost


@inner
def follower(uses: Records, use: int) -> int:
    """The operation with which another train next takes this use's resource, or NONE."""
    train = uses[use].train
    while uses[use].train == train:
        use = uses[use].after
    return NONE if uses[use].train == NONE else uses[use].operation


@inner
def released(operations: Records, uses: Records, use: int) -> int:
    """The least key at which another train can follow this use.

    The same train's uses just before it count too, since an earlier release may be the longer one. Those of other
    trains do not: this train has waited for them already.
    """
    train, key = uses[use].train, 0
    while uses[use].train == train:
        end = operations[operations[uses[use].operation].after].key
        key = max(key, key_after(end, uses[use].release))
        use = uses[use].before
    return key


@inner
def least_key(operations: Records, uses: Records, number: int) -> tuple[int, int]:
    """The least key that an event's predecessors allow, and the event that decides it, or NONE."""
    operation = operations[number]
    key, cause = operation.earliest << TIE_BITS, NONE
    if operation.before != NONE:
        arrival = key_after(operations[operation.before].key, operations[operation.before].duration)
        if arrival > key:
            key, cause = arrival, operation.before
    for use in range(operation.uses, operation.uses_end):
        leader = uses[use].before
        train = uses[leader].train
        while train != NONE and train != operation.train and uses[leader].train == train:
            end = operations[uses[leader].operation].after
            free = key_after(operations[end].key, uses[leader].release)
            if free > key:
                key, cause = free, end
            leader = uses[leader].before
    return key, cause


@inner
def enqueue(operations: Records, buckets: Records, tally: Records, number: int) -> None:
    """Put an event in the queue of those to time again. Its buckets are short spans of time."""
    if number == NONE or operations[number].queued != IDLE:
        return
    place = min(max((operations[number].key >> TIE_BITS) - tally.origin, 0) >> tally.shift, len(buckets) - 1)
    if buckets[place].first == NONE:
        buckets[place].first = number
    else:
        operations[buckets[place].last].queued = number
    buckets[place].last = number
    operations[number].queued = NONE
    tally.cursor = min(tally.cursor, place) if tally.waiting else place
    tally.waiting += 1


@inner
def _dequeue(operations: Records, buckets: Records, tally: Records) -> int:
    place = tally.cursor
    while buckets[place].first == NONE:
        place += 1
    number = buckets[place].first
    buckets[place].first = operations[number].queued
    operations[number].queued = IDLE
    tally.cursor = place
    tally.waiting -= 1
    return number


@inner
def journal(operations: Records, old_events: Records, tally: Records, number: int) -> None:
    """Note an operation's key and neighbours, before the present move first changes them."""
    operation = operations[number]
    if not operation.journalled:
        operation.journalled = 1
        old = old_events[tally.old_events]
        old.operation, old.key, old.before, old.after = number, operation.key, operation.before, operation.after
        tally.old_events += 1


@inner
def set_key(operation: Records, costs: Records, trains: Records, tally: Records, key: int) -> None:
    """Give an event a key, or NONE, and keep the costs and the count of late events true."""
    old, new = operation.key >> TIE_BITS, key >> TIE_BITS  # NONE stays negative, so it costs nothing
    operation.key = key
    tally.late += int(new > operation.latest) - int(old > operation.latest)
    if operation.costs < operation.costs_end:
        change = cost_at(operation, costs, new) - cost_at(operation, costs, old)
        trains[operation.train].cost += change
        tally.cost += change


@inner
def _set_link(uses: Records, use: int, before: int) -> None:
    """Put a use in its ring after `before`, or take it out if that is NONE."""
    if before == NONE:
        uses[uses[use].before].after, uses[uses[use].after].before = uses[use].after, uses[use].before
    else:
        uses[use].after = uses[before].after
        uses[uses[before].after].before = use
        uses[before].after = use
    uses[use].before = before


@inner
def relink(uses: Records, old_links: Records, tally: Records, use: int, before: int) -> None:
    """Put a use in its ring or take it out, in a way that can be taken back."""
    old_links[tally.old_links].use, old_links[tally.old_links].before = use, uses[use].before
    tally.old_links += 1
    _set_link(uses, use, before)


@inner
def retime(board: Solution, train: int, limit: int) -> bool:
    """Time the queued events, and all that they move. False on a deadlock, a late event or a cost above `limit`.

    Without a circuit, any order of work ends at the same keys, and the order of time seldom visits an event twice.
    Only `train` has new precedences, so a circuit passes through it. Each event inherits from the one that decides
    its key the `cause`: the operation of that train from which a chain of precedences leads to it. An operation whose
    key is decided by itself or by a later one of its train closes a circuit.
    """
    operations, uses, buckets, tally = board.operations, board.uses, board.buckets, board.tally[0]
    tally.clock += len(operations)  # causes are counted from here, so that those of earlier calls are too small
    while tally.waiting:
        number = _dequeue(operations, buckets, tally)
        operation = operations[number]
        if operation.key == NONE:  # it was cut out while it waited in the queue
            continue
        tally.work += 1 + operation.uses_end - operation.uses
        key, decider = least_key(operations, uses, number)
        if key == operation.key:
            continue
        operation.cause = 0 if decider == NONE else operations[decider].cause
        if operation.train == train:
            if operation.cause >= tally.clock + number:
                return False
            operation.cause = tally.clock + number
        journal(operations, board.old_events, tally, number)
        set_key(operation, board.costs, board.trains, tally, key)
        if tally.cost > limit:
            return False
        enqueue(operations, buckets, tally, operation.after)
        if operation.before != NONE:
            for use in range(operations[operation.before].uses, operations[operation.before].uses_end):
                enqueue(operations, buckets, tally, follower(uses, use))
    return tally.late == 0 and tally.cost <= limit


@inner
def keep(board: Solution) -> None:
    """Make the changes in the journal final."""
    tally = board.tally[0]
    for row in range(tally.old_events):
        board.operations[board.old_events[row].operation].journalled = 0
    tally.old_events = tally.old_links = 0
    for train in range(len(board.trains)):
        board.trains[train].kept_cost = board.trains[train].cost


@inner
def take_back(board: Solution) -> None:
    """Return to the plan that was last kept."""
    operations, tally = board.operations, board.tally[0]
    while tally.waiting:
        _dequeue(operations, board.buckets, tally)
    for row in range(tally.old_events):
        old = board.old_events[row]
        operation = operations[old.operation]
        set_key(operation, board.costs, board.trains, tally, old.key)
        operation.before, operation.after, operation.journalled = old.before, old.after, 0
    for row in range(tally.old_links - 1, -1, -1):
        _set_link(board.uses, board.old_links[row].use, board.old_links[row].before)
    tally.old_events = tally.old_links = 0


@kernel
def lay_out(board: Solution, events: Ints) -> int:
    """Replace the plan by the routes and orders of this list of operations. Its cost, or INFINITE if illegal."""
    operations, uses, trains, tally = board.operations, board.uses, board.trains, board.tally[0]
    tally.cost = tally.late = 0
    for number in range(len(operations)):
        operations[number].key = operations[number].before = operations[number].after = NONE
    for use in range(len(uses)):
        uses[use].before = uses[use].after = use if uses[use].train == NONE else NONE
    for train in range(len(trains)):
        trains[train].cost, trains[train].cut_from = 0, NONE
    for number in events:
        operation = operations[number]
        operation.before = trains[operation.train].cut_from  # the train's last operation so far
        trains[operation.train].cut_from = number
        if operation.before != NONE:
            operations[operation.before].after = number
        for use in range(operation.uses, operation.uses_end):
            leader = uses[uses[use].head].before
            if uses[leader].train != NONE and operations[uses[leader].operation].after == NONE:
                return INFINITE
            _set_link(uses, use, leader)
        set_key(operation, board.costs, trains, tally, least_key(operations, uses, number)[0])
    keep(board)
    return INFINITE if tally.late else tally.cost
