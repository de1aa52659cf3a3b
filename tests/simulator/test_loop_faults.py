"""Each fault of a controller, a signal or a disk is injected, and nothing is lost."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from railways import railway
from simulations import Scripted, events, extras_for, first_goes, serial, trace

from railmpc.models.errors import InputError
from railmpc.models.railway.control import Account, Orders
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.railway.description import Connection, Station, Track
from railmpc.mpc import FCFS
from railmpc.simulator import Interrupted, Weibull, load_log, save_log, simulate, verify

LINE = railway(
    """Slow: A 0, B 10 12, C 22 23, D 30
       Fast: A 5, B 13 15, C 25 26, D 33
       Back: D 40, C 47""",
    headway_s=120,
    tracks=(Track("C", "D", single=True),),
    stations=(Station("C", kind="halt"),),
    connections=(Connection("D", "Fast", "Back", 300, "turn"),),
)
STUCK = extras_for(LINE, dwell={"Slow B": 9})
OVERTAKE = first_goes(LINE, "Slow A", "Fast A", "Fast B", "Fast C")
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def raising(error):
    def decide(_):
        raise error

    return decide


FAULTS = [
    (raising(ZeroDivisionError("by\0\nzero")), "ZeroDivisionError: by  zero"),
    (lambda _: sys.exit(3), "SystemExit: 3"),
    (lambda seen: seen.orders.sequence.sort(), "read-only"),
    ([1, 2], "must answer with Orders or None"),
    (Orders([99]), "the observed runs are"),
    (Orders([], account=Account("unknown")), "found no plan (status unknown)"),
    (Orders([], account=Account(tier="five")), "orders refused"),
    (Orders([], prediction=[1, 2]), "Orders.prediction needs"),
    (first_goes(LINE, "Slow B"), "cannot change order at a halt"),
    (first_goes(LINE, "Back D"), "wait for each other for ever"),
    (Orders([], frozenset({(serial(LINE, "Fast", "C"), serial(LINE, "Back", "D"))})), "no transfer"),
    (Orders([], frozenset({(0, 99)})), "not among those observed"),
]


@pytest.fixture(scope="module")
def sound():
    return simulate(LINE, Scripted({0: OVERTAKE}), STUCK, strict=True)


@pytest.mark.parametrize(("answer", "cause"), FAULTS)
def test_after_a_fault_the_orders_in_force_stay_and_the_cause_is_logged(answer, cause, sound):
    steps = []
    log = simulate(LINE, Scripted({0: OVERTAKE, 600: answer}), STUCK, observer=steps.append)
    assert trace(log) == trace(sound) and log.cost < log.uncontrolled_cost and verify(log) == []
    assert log.fallbacks == 1 and log.status.values[9:12].tolist() == ["feasible", "fallback", "feasible"]
    assert cause in log.cause.values[10] == steps[10].cause and steps[10].account.status == "fallback"
    with pytest.raises((Exception, SystemExit)) as raised:
        simulate(LINE, Scripted({0: OVERTAKE, 600: answer}), STUCK, strict=True)
    assert raised.value.__notes__ == ["in the control step at 600 s"]


def test_the_step_after_a_fault_can_give_orders(sound):
    log = simulate(LINE, Scripted({0: raising(RuntimeError()), 60: OVERTAKE}), STUCK)
    assert trace(log) == trace(sound) and log.cause.values[0] == "RuntimeError"


def test_orders_stay_safe_when_the_controller_never_answers_again():
    class Dying(FCFS):
        def decide(self, observation):
            assert observation.time < 4000
            return super().decide(observation)

    periodic, late = replace(LINE, period_s=3600), Delays((Delay("Slow", "A", "departure", 5000),))
    log = simulate(periodic, Dying(step_s=200, horizon_s=2400), [late, Weibull(share=0.3)], hours=4, seed=2)
    assert log.sizes["order"] and log.fallbacks and not log.partial and verify(log) == []


def sending(number, swallowed=False):
    def send(_):
        with suppress(KeyboardInterrupt if swallowed else ()):
            signal.raise_signal(number)

    return send


@pytest.mark.parametrize(("number", "swallowed"), [(signal.SIGTERM, False), (signal.SIGINT, True)])
def test_a_signal_saves_the_log_so_far(number, swallowed, sound, tmp_path, monkeypatch):
    def impatiently(log, path):
        signal.raise_signal(signal.SIGINT)
        save_log(log, path)

    monkeypatch.setattr("railmpc.simulator.loop.save_log", impatiently)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        with pytest.raises(Interrupted) as stop:
            simulate(LINE, Scripted({0: OVERTAKE, 1320: sending(number, swallowed)}), STUCK, out=tmp_path / "log.nc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    finally:
        signal.signal(signal.SIGINT, earlier)
    log, whole = load_log(tmp_path / "log.nc"), events(sound)
    assert stop.value.signal == number and log.identical(stop.value.log)
    assert (log.partial, log.played_until_s, log.sizes["step"]) == (1, 1320, 22) and verify(log) == []
    assert np.array_equal(events(log), np.where(whole < 1320, whole, np.nan), equal_nan=True)
    assert (log.cost, log.uncontrolled_cost) == (480, 480 + 420)


def test_a_simulation_runs_outside_the_main_thread(sound):
    logs = []
    thread = threading.Thread(target=lambda: logs.append(simulate(LINE, Scripted({0: OVERTAKE}), STUCK)))
    thread.start()
    thread.join()
    assert trace(logs[0]) == trace(sound)


def test_an_output_that_cannot_be_written_is_reported_before_the_run(tmp_path):
    controller = Scripted()
    for out in (tmp_path / "missing" / "log.nc", tmp_path):
        with pytest.raises(InputError, match="cannot write"):
            simulate(LINE, controller, out=out)
    assert not controller.seen


@posix
def test_a_full_disk_or_a_kill_leaves_the_earlier_log(sound, tmp_path):
    path = tmp_path / "log.nc"
    save_log(sound, path)
    before = path.read_bytes()
    script = """
import os, resource, signal, sys
from railmpc.models.railway.delays import Delay, Delays
from railmpc.models.errors import InputError
from railmpc.simulator import load_log, save_log
log = load_log(sys.argv[1]).assign_attrs(seed=1)
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
try:
    save_log(log, sys.argv[1])
except InputError as error:
    print(error, os.listdir(os.path.dirname(sys.argv[1])), flush=True)
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
save_log(log, sys.argv[1])
"""
    done = subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True, text=True, check=False)
    assert "any earlier file is as it was ['log.nc']" in done.stdout and done.returncode == -signal.SIGKILL
    assert path.read_bytes() == before
