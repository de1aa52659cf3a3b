"""What a person sees while a run goes on, and when they stop it."""

import io
import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from closed_line import platform_line
from commands import railmpc, small_line
from rich.cells import cell_len
from rich.console import Console

from railmpc.cli import Monitor
from railmpc.cli.live.history import History
from railmpc.cli.live.screen import Screen
from railmpc.cli.live.text import shortened
from railmpc.models.railway.control import Account
from railmpc.models.railway.description import Station, Track
from railmpc.mpc import MPC, TimetableOrder
from railmpc.simulator import Closure, simulate
from railmpc.simulator.changed_decisions import ChangedDecision, OrderText
from railmpc.simulator.instructions import Instruction
from railmpc.simulator.step import LateTrain, Step


def ahead(first, second, station="Ut", serials=(1, 2), reverses=False):
    change = ChangedDecision("track", *serials, OrderText("track", first, second, "Ut–Gd"), 2 * serials[1])
    return Instruction(3000, station, f"{first} goes before {second} on Ut–Gd", first, 2, (change,), reverses)


ODD = "<b>&[red]$x$:smile:"
RAILMPC = [sys.executable, "-I", "-c", "from railmpc.cli import main; main()"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

STEP = Step(
    time=3000,
    start_s=0,
    end_s=7200,
    departed=300,
    runs=720,
    late=(LateTrain("IC7a1", "Ut–Gd", 750, True), LateTrain("IR3b2", "Ut", 90, False)),
    total_delay=840,
    account=Account("optimal", 750, 900, 6000, 5400, 31, 14, 5, 2, 6, 1, {"predict": 0.0012, "solver": 0.034}),
    seconds=0.036,
    cause="",
    changes=(),
    instructions=(ahead("IC7a1", "IR3b2"),),
    incidents=(Closure("Ut", "Gd", start_s=2400, duration_s=1800, announced_s=1200),),
)


def drawn(*steps, title="test", width=80, height=24, encoding="utf-8"):
    """The screen after the last of these steps."""
    file, history = io.TextIOWrapper(io.BytesIO(), encoding, errors="replace"), History()
    for step in steps:
        history.add(step)
    Console(file=file, width=width, height=height, color_system=None).print(Screen(title, steps[-1], history))
    file.seek(0)
    return file.read()


def steps_until(minute, network, controller, **settings):
    steps = []
    simulate(network, controller, None, hours=1, observer=steps.append, **settings)
    return [step for step in steps if step.time <= 60 * minute]


def test_the_screen_accounts_for_the_step():
    text = re.sub(" +", " ", drawn(STEP))
    for fact in (
        "0:50 test",
        "300 of 720 runs",
        "IC7a1 Ut–Gd stands 12.5 min",
        "Total delay 14 min, 2 trains",
        "Observed max delay 12.5 min",
        "Tier 15 min",
        "optimal in 36 ms",
        "100.0 / 90.0",
        "14 active decisions, 31 MILP rows",
        "5 by search, 2 by OR-Tools",
        "predict 1.2 ms",
        "solver 34 ms",
        "Ut–Gd closed since 0:40, announced until 1:00",
        "0:50 Ut: IC7a1 goes before IR3b2 on Ut–Gd",
    ):
        assert fact in text


def test_the_trend_rises_with_the_delay_and_stops_at_the_present():
    earlier = (replace(STEP, time=time, total_delay=delay) for time, delay in ((0, 0), (1200, 420)))
    chart = [line[44:] for line in drawn(*earlier, STEP).split("Control step")[0].splitlines()[2:-2]]
    heights = ["".join(column).count("█") for column in zip(*chart, strict=True)]
    assert heights == [0] * 6 + [len(chart) // 2] * 9 + [len(chart)] + [0] * 20  # 36 columns of 200 s


def test_a_large_terminal_is_filled_with_trains_and_orders():
    late = tuple(LateTrain(f"T{number}", "Ut", 600, False) for number in range(17))
    orders = tuple(ahead(f"A{number}", "B") for number in range(40))
    lines = drawn(replace(STEP, late=late, instructions=orders), width=140, height=45).splitlines()
    assert len(lines) == 44 and all(line.strip() for line in lines)
    assert sum(line.startswith("T") for line in lines) == 17


@pytest.mark.parametrize("width", [3, 6, 11, 18])
def test_shortened_names_stay_distinct(width):
    names = [f"Limited 6:{minute} San Francisco" for minute in (10, 12, 40)] + [
        "Local Weekday 101",
        "Local Weekday 103",
    ]
    names += ["東京" * 9 + ending for ending in "北南"] + ["x" * 30 + "a" + "y" * 30, "x" * 30 + "b" + "y" * 30, "IC"]
    short = shortened(names, width)
    assert len(set(short.values())) == len(names) and max(map(cell_len, short.values())) <= width
    if width == 11:
        assert (short["Local Weekday 101"], short["IC"]) == ("Local W…101", "IC") and "6:40" in short[names[2]]


def test_an_instruction_that_is_taken_back_leaves_the_screen():
    other = replace(STEP, time=3030, instructions=(ahead("A", "B", serials=(3, 4)),))
    back = replace(STEP, time=3060, instructions=(ahead("IR3b2", "IC7a1", serials=(2, 1), reverses=True),))
    assert "0:50 Ut: IC7a1 goes before IR3b2 on Ut–Gd" in drawn(STEP, other)
    assert re.findall(r"(\w+) goes before", drawn(STEP, other, back)) == ["IR3b2", "A"]


def test_the_strip_has_the_trains_where_they_are():
    # At 0:03 Out is halfway from A to B, and Back a third of the way from D to C.
    _, heading, upper, lower, names, platforms, *_ = drawn(
        *steps_until(3, platform_line(), TimetableOrder())
    ).splitlines()
    assert heading.startswith("A to D") and [names.index(name) for name in "ABCD"] == [1, 26, 52, 78]
    assert (upper.index("►"), lower.index("◄"), platforms.split()) == (14, 69, ["0/2"] * 4)


def test_the_strip_shows_a_closure_the_wrong_side_and_short_turns():
    closure = Closure("B", "C", start_s=0, duration_s=1800, both_ways=False)
    steps = steps_until(11, platform_line(tracks=(Track("B", "C", wrong_way_cost_s=60),)), MPC(), incidents=closure)
    _, heading, upper, lower, *_ = drawn(*steps).splitlines()
    assert "wrong side" in heading and "╳" * 25 in upper and "►" in lower and "╳" not in lower
    turning = platform_line(stations=(Station("B", turn_s=300), Station("C", turn_s=300)), cancel_cost_s=600)
    text = drawn(*steps_until(11, turning, MPC(), incidents=replace(closure, both_ways=True)))
    assert text.splitlines()[2].count("↺") == 2 and text.splitlines()[5].split() == ["0/2", "1/2", "1/2", "0/2"]
    assert "2 cancelled" in text.splitlines()[0] and "Out is cancelled from B to C" in text


@pytest.mark.parametrize("width", [30, 80, 132])
def test_the_worst_step_still_fits_24_lines(width):
    name = "東京 Hauptbahnhof " * 9
    step = replace(
        STEP,
        late=(LateTrain(name, name, 10**6, True),) * 50,
        account=Account("fallback"),
        cause="ValueError: " + "very long\n" * 50,
        instructions=(ahead(name, name, name),) * 50,
        incidents=(Closure(name, name, start_s=0, duration_s=9999),) * 9,
    )
    lines = drawn(step, title=name, width=width).splitlines()
    assert len(lines) == 23 and max(map(cell_len, lines)) <= width
    assert all(words in "".join(lines) for words in ("The orders in force stay", "and 7 more", "Newest orders"))


def test_names_show_as_typed_and_cannot_drive_the_terminal():
    text = drawn(replace(STEP, instructions=(ahead(ODD, "B", "\x1b[2J"),)), title=ODD)
    assert text.count(ODD) == 2 and "\x1b" not in text and r"\x1b[2J" in text


def test_a_terminal_without_unicode_gets_a_chart_too():
    text = drawn(STEP, encoding="ascii")
    assert "#" in text and "Newest orders ---" in text


def test_a_pipe_gets_a_few_plain_lines(capsys):
    with Monitor() as monitor:
        for departed in range(720):
            monitor(replace(STEP, departed=departed, cause="it broke" if departed > 99 else ""))
    out, err = capsys.readouterr()
    assert out == "" and "\x1b" not in err and len(err.splitlines()) == 12
    assert err.count("Ut–Gd closed") == err.count("it broke") == 1


def test_a_terminal_skips_the_frames_of_a_quick_run_and_ends_clean(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"})
    monkeypatch.setattr("railmpc.cli.live.monitor.monotonic", lambda: 0.0)
    with Monitor() as monitor:
        for time in range(0, 9000, 60):  # late trains take it past the end of the chart
            monitor(replace(STEP, time=time))
    assert 1 <= terminal.getvalue().count("Newest orders") <= 2
    assert terminal.getvalue().endswith("\x1b[1A\x1b[2K" * 23)  # up and erase, for each line


def test_speed_waits_for_what_the_step_left_of_its_time(monkeypatch):
    now, waits = [0.0], []
    monkeypatch.setattr("railmpc.cli.live.monitor.monotonic", lambda: now[0])
    monkeypatch.setattr("railmpc.cli.live.monitor.sleep", lambda s: (waits.append(s), now.append(now.pop() + s)))
    with Monitor(speed=30) as monitor:
        for time, work in ((600, 9), (660, 0.5), (720, 7), (780, 0)):
            now[0] += work
            monitor(replace(STEP, time=time))
    assert waits == [1.5, 0, 2]


def read_until(descriptor, words):
    seen = b""
    while words.encode() not in seen:
        more = os.read(descriptor, 4096)
        assert more, seen
        seen += more
    return seen.decode(errors="replace")


@posix_only
@pytest.mark.parametrize(("number", "on_terminal"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_a_signal_saves_the_log_so_far(number, on_terminal, tmp_path):
    small_line(tmp_path)
    ours, theirs = os.openpty() if on_terminal else os.pipe()
    with subprocess.Popen(
        [*RAILMPC, "run", "line", "--controller", "timetable", "--speed", "2", "--out", "log.nc"],
        cwd=tmp_path,
        env={"TERM": "xterm", "LANG": "C.UTF-8", "COLUMNS": "80", "LINES": "24"},
        stdout=theirs,
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as process:
        os.close(theirs)
        read_until(ours, "Newest orders" if on_terminal else "trains late")
        process.send_signal(number)
        ending = read_until(ours, "marked as partial")
    os.close(ours)
    assert process.returncode == 128 + number and "Traceback" not in ending
    assert ("\x1b[" in ending) == on_terminal
    status, out, _ = railmpc("verify", tmp_path / "log.nc", "--json")
    assert (status, json.loads(out)) == (0, {"violations": 0, "partial": True, "details": []})
