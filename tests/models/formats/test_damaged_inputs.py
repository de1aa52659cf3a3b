"""Seeded damage to every kind of input file. Each gives a usable result or an `InputError` that names the file."""

import json
import random
import re

import numpy as np
import pytest
from railways import random_network
from test_delay_and_problem_files import PROBLEM
from test_netzgrafik import export
from test_timpasslib import INSTANCE

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import load_network, network_from_texts, network_texts
from railmpc.models.formats.netzgrafik.importing import import_netzgrafik
from railmpc.models.formats.problem_files import read_problem
from railmpc.models.formats.timpasslib.importing import import_timpasslib
from railmpc.models.graph.window import build_window
from railmpc.models.railway.conflicts import find_conflicts, require_playable
from railmpc.models.railway.delays import read_delays
from railmpc.models.railway.span import span

pytestmark = pytest.mark.filterwarnings("ignore::railmpc.models.diagnostics.InputWarning")

CASES = 400
WORDS = [
    "",
    " ",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1,5",
    "1e400",
    "9" * 30,
    "604800",
    "nan",
    "true",
    "halt",
    "turn",
    '"',
    "'",
]
WORDS += ["0:00", "999:59", "=A1", "\x00", "\x1b", "\r", "é", "²", "[", "{", "[[a]]", ";", "\t", "x" * 1000]
VALUES = [
    None,
    True,
    0,
    1,
    2,
    3,
    -1,
    0.5,
    59,
    1440,
    2**31,
    10**30,
    float("nan"),
    float("inf"),
    "",
    "x",
    "\ud800",
    [],
    {},
]


def damage_text(rng, content):
    """One to three of the things that editors, transfers and typists do to a file."""
    data = content.encode()
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        lines, at = data.split(b"\n"), rng.randrange(len(data) + 1)
        words = list(re.finditer(rb"[\w:.]+", data))
        way = rng.randrange(10)
        if way == 0:
            data = data[:at]
        elif way == 1:
            data = data[:at] + rng.randbytes(rng.randrange(3)) + data[at + rng.randrange(3) :]
        elif way == 2:
            moved = lines.pop(rng.randrange(len(lines)))
            for _ in range(rng.randrange(3)):
                lines.insert(rng.randrange(len(lines) + 1), moved)
            data = b"\n".join(lines)
        elif way == 3:
            data = data.decode("latin-1").encode(rng.choice(["utf-16", "utf-16-be", "utf-32"]))[
                : rng.choice([-1, None])
            ]
        elif words:
            word = rng.choice(words)
            other = rng.choice(words)[0] if way < 7 else rng.choice(WORDS).encode()
            data = data[: word.start()] + other + data[word.end() :]
    return data


def damage_json(rng, content):
    """Half of the time the text is damaged, and else a value in it."""
    if rng.random() < 0.5:
        return damage_text(rng, content)
    top = json.loads(content)
    holders = [top]
    for holder in holders:
        holders += [
            v for v in (holder.values() if isinstance(holder, dict) else holder) if v and type(v) in (dict, list)
        ]
    holder = rng.choice(holders)
    key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    if rng.random() < 0.2:
        del holder[key]
    else:
        holder[key] = rng.choice(VALUES)
    return json.dumps(top).encode()


def survive(folder, files, use):
    """Damage one of `files` at a time. Both outcomes must occur, or the damage tests nothing."""
    refused = 0
    for name, content in files.items():
        (folder / name).write_bytes(content.encode())
    for seed in range(CASES):
        rng = random.Random(seed)
        name = rng.choice(sorted(files))
        (folder / name).write_bytes((damage_json if name.endswith(".json") else damage_text)(rng, files[name]))
        try:
            use()
        except InputError as error:
            refused += 1
            for line in str(error).split("\n"):
                assert line.startswith(str(folder)), (seed, line)
                assert line.isprintable(), (seed, line)
        (folder / name).write_bytes(files[name].encode())
    assert CASES / 20 < refused < CASES * 19 / 20


def play(network):
    """What was accepted can be saved again, checked and, unless it is refused as unplayable, run."""
    texts = network_texts(network)
    assert network_texts(network_from_texts(texts)) == texts
    conflicts = find_conflicts(network)
    try:
        require_playable(network)
    except InputError:
        assert conflicts
        return
    problem = build_window(network, span(network)).problem
    delays = problem.propagate(problem.in_force)
    assert delays is not None
    assert conflicts or delays.max() <= 0


@pytest.mark.parametrize("periodic", [False, True])
def test_damaged_networks(tmp_path, periodic):
    networks = (random_network(seed, periodic=periodic) for seed in range(50))
    network = next(network for network in networks if network.headways and len(network.connections) > 1)
    survive(tmp_path, network_texts(network), lambda: play(load_network(tmp_path)))


def test_damaged_delay_files(tmp_path):
    network = load_network("dutch-intercity")
    content = "train,station,kind,delay_s,cycle\nIC1a1,Ut,run,120,0\nIC1a2,Asd,dwell,60,1\nIC1a1,Hdr,departure,30,\n"

    def use():
        delays = read_delays(tmp_path / "delays.csv", network)
        extras = np.array(delays.extras(network, range(720)))
        assert extras.sum() == sum(row.delay_s for row in delays.rows if row.cycle < 2)

    survive(tmp_path, {"delays.csv": content}, use)


def test_damaged_problem_files(tmp_path):
    def use():
        problem = read_problem(tmp_path / "problem.json")
        ends = np.append(problem.source, problem.target)
        assert ((ends >= 0) & (ends < len(problem.earliest))).all()
        times = problem.propagate(np.zeros_like(problem.forced))
        assert times is None or 0 <= problem.cost(times) < np.inf

    survive(tmp_path, {"problem.json": PROBLEM}, use)


def test_damaged_timpasslib_instances(tmp_path):
    survive(tmp_path, INSTANCE, lambda: play(import_timpasslib(tmp_path).network))


def test_damaged_netzgrafik_exports(tmp_path):
    files = {"export.json": json.dumps(export())}
    survive(tmp_path, files, lambda: play(import_netzgrafik(tmp_path / "export.json").network))
