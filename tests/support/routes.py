"""Small DISPLIB problems, and their optimum by enumeration."""

import json
import math

from railmpc.models.diagnostics import Faults
from railmpc.models.displib.files import routing_problem


def stay(duration, *resources, release=0, to=None, **limits):
    """An operation. Unless `to` says otherwise, `train` lets the next one follow it."""
    held = [{"resource": name, "release_time": release} for name in resources]
    return {"min_duration": duration, "resources": held, "successors": to, **limits}


def train(*operations):
    following = [[place + 1] for place in range(len(operations) - 1)] + [[]]
    return [o | {"successors": o["successors"] or after} for o, after in zip(operations, following, strict=True)]


def term(train, operation, threshold=0, coeff=1, increment=0):
    numbers = {"threshold": threshold, "coeff": coeff, "increment": increment}
    return {"type": "op_delay", "train": train, "operation": operation, **numbers}


def problem(*trains, objective=None):
    """By default the cost is the sum of the exit times."""
    exits = [term(number, len(operations) - 1) for number, operations in enumerate(trains)]
    return {"trains": list(trains), "objective": exits if objective is None else objective}


def arrays(content):
    return routing_problem(content, Faults("problem.json"))


def saved(content, path):
    path.write_text(json.dumps(content))
    return path


def single_track(trains, stations=4):
    """Trains in both directions in turn, on a line whose stations have two tracks."""
    listed = []
    for number in range(trains):
        operations = [stay(0, start_ub=0)]
        for step in range(stations):
            section, place = step if number % 2 else stations - 1 - step, len(operations)
            station = section + number % 2
            start = 70 * number + 13 * (number % 3)
            operations.append(
                stay(100 + 30 * (number % 3), f"line {section}", start_lb=start, to=[place + 1, place + 2])
            )
            operations += [stay(10, f"station {station}{track}", to=[place + 3]) for track in "ab"]
        listed.append(train(*operations, stay(0)))
    return problem(*listed)


def random_problem(random):
    """Two or three short trains, with every feature of the format likely to occur."""
    trains, objective = [], []
    for number in range(random.choice([2, 2, 3])):
        size, operations = random.randint(1, 5), []
        for place in range(size):
            held = random.sample("abcd", random.choice([0, 1, 1, 2]) if place < size - 1 else random.random() < 0.15)
            operation = stay(random.choice([0, 0, 2, 5]), *held, start_lb=random.choice([0, 0, 0, 3, 8]))
            for use in operation["resources"]:
                use["release_time"] = random.choice([0, 0, 1, 6])
            if random.random() < (0.3 if place == 0 else 0.1):
                operation["start_ub"] = operation["start_lb"] + (random.choice([0, 0, 4]) if place == 0 else 12)
            if place + 2 < size and random.random() < 0.4:
                operation["successors"] = [place + 1, place + 2]
            if place and operations[-1]["successors"] == [place, place + 1] and place + 2 < size:
                operation["successors"] = random.choice([[place + 2], operation["successors"]])
            operations.append(operation)
        trains.append(train(*operations))
        for place in (size - 1, random.randrange(size), random.randrange(size)):
            objective.append(term(number, place, random.randint(0, 10), random.randint(0, 3), random.choice([0, 0, 7])))
    return problem(*trains, objective=objective)


def optimum(content):
    """The least cost over every list of events, each as early as the list allows. Infinite if there is none."""
    trains, known = content["trains"], {}

    def rest(now, places, releases):
        """`places` has each train's operation and its start, or None. `releases` has (train, resource, until)."""
        if all(place and place[0] == len(trains[n]) - 1 for n, place in enumerate(places)):
            return 0
        state = now, places, releases
        if state not in known:
            known[state] = min((cost + rest(*after) for cost, after in moves(*state)), default=math.inf)
        return known[state]

    def moves(now, places, releases):
        for n, place in enumerate(places):
            left = trains[n][place[0]] if place else {"successors": [0], "resources": [], "min_duration": 0}
            others = [trains[m][other[0]] for m, other in enumerate(places) if other and m != n]
            taken = {use["resource"] for other in others for use in other["resources"]}
            for number in left["successors"]:
                operation = trains[n][number]
                needed = {use["resource"] for use in operation["resources"]}
                waits = [until for m, name, until in releases if m != n and name in needed]
                time = max(now, operation.get("start_lb", 0), place[1] + left["min_duration"] if place else 0, *waits)
                if needed & taken or time > operation.get("start_ub", time):
                    continue
                terms = [t for t in content["objective"] if (t["train"], t["operation"]) == (n, number)]
                cost = sum(
                    t["coeff"] * (time - t["threshold"]) + t["increment"] for t in terms if time >= t["threshold"]
                )
                freed = releases | {(n, use["resource"], time + use["release_time"]) for use in left["resources"]}
                pending = frozenset(release for release in freed if release[2] > time)
                yield cost, (time, (*places[:n], (number, time), *places[n + 1 :]), pending)

    return rest(0, (None,) * len(trains), frozenset())
