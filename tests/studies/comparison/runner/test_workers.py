"""A study is the same wherever its runs are played. These tests start real processes."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
import xarray as xr
from commands import railmpc
from railways import random_network

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import save_network
from railmpc.studies import load_study
from railmpc.studies.comparison.runner.workers import on_cores

CONTROLLER = """
import contextlib, os
from railmpc.mpc import FCFS, MPC
import helping

class Mine:
    step_s = 300

    def prepare(self, network):
        with contextlib.suppress(FileNotFoundError):
            os.unlink({fuse!r})
            os._exit(1)

    def decide(self, observation):
        return FCFS(transfer_wait_s=helping.WAIT_S).decide(observation)

def no_changes():
    return MPC(edit=helping.keep_timetable_order)
"""
HELPER = """
from dataclasses import replace

WAIT_S = 60

def keep_timetable_order(window):
    return replace(window.problem, forced=0 * window.problem.forced)
"""
MEASURE = """
def worst(log):
    return float(log.arrival_delay.max())
"""
SCRIPT = """
from railmpc.models import load_network
from railmpc.simulator import Weibull
from railmpc.studies import compare
from measuring import worst

print("started")
controllers = {"mpc": "mpc", "travelling:Mine": Mine(), "travelling:no_changes": no_changes()}
compare(load_network("net"), controllers, Weibull(share=0.5), seeds=3, measures=[worst], workers=2, out="cores.nc")
"""
OWN = ("--controllers", "mpc,travelling:Mine,travelling:no_changes", "--measure", "measuring:worst")
STUDY = ("compare", "net", *OWN, "--seeds", 3, "--share", 0.5, "--json")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A user's folder, with the study played on one core. A worker dies once if the file `fuse` is there."""
    folder = tmp_path_factory.mktemp("study")
    save_network(random_network(1, trains=6, periodic=True), folder / "net")
    (folder / "travelling.py").write_text(CONTROLLER.format(fuse=str(folder / "fuse")))
    (folder / "helping.py").write_text(HELPER)
    (folder / "measuring.py").write_text(MEASURE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", sys.path.copy())
        assert railmpc(*STUDY, "--workers", 1, "--out", "one.nc").objects[0]["fallbacks"] == 0
        yield folder


def assert_same_as_on_one_core(path):
    one, other = (load_study(file).drop_vars(["step_seconds", "max_step_seconds"]) for file in ("one.nc", path))
    assert one.changed_orders.sum() > 0
    assert other.changed_orders.sel(controller="travelling:no_changes").sum() == 0
    assert other.worst.min() > 0
    xr.testing.assert_identical(one, other)


def test_a_script_with_no_main_guard_and_its_own_class_outlives_a_dead_worker(folder):
    (folder / "script.py").write_text((folder / "travelling.py").read_text() + SCRIPT)
    (folder / "fuse").touch()
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    assert not (folder / "fuse").exists()
    assert_same_as_on_one_core("cores.nc")


def test_a_dask_cluster_gives_the_same_though_it_lacks_the_users_modules_and_loses_a_worker(folder, tmp_path):
    pytest.importorskip("distributed")
    contact, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    with ExitStack() as running:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *local, "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            running.callback(process.wait)
            running.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", contact)
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        (folder / "fuse").touch()
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        assert railmpc(*STUDY, "--scheduler", address, "--out", "dask.nc").objects[0]["fallbacks"] == 0
        assert {worker.poll() for worker in workers} == {None, 1}
    assert_same_as_on_one_core("dask.nc")


def test_workers_that_always_die_end_the_study_with_a_message(monkeypatch):
    monkeypatch.setattr(
        "railmpc.studies.comparison.runner.workers._start_worker", lambda: None
    )  # spares each worker the imports
    with pytest.raises(InputError, match="workers keep dying"):
        list(on_cores({"a": lambda: os._exit(1), "b": lambda: os._exit(1)}, 2))


def test_a_scheduler_without_dask_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = railmpc("compare", "--controllers", "timetable", "--scheduler", "not-used")
    assert result.status == 2
    assert "pip install 'railmpc[cluster]'" in result.err
