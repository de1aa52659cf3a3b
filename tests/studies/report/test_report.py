"""The HTML report is whole, true to its data, and keeps users' text as text."""

import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from closed_line import turned_short
from commands import railmpc
from railways import railway
from simulations import Scripted, extras_for, first_goes

from railmpc.cli.summary import print_summary
from railmpc.models import InputError, Orders, save_network
from railmpc.models.railway.description import Connection
from railmpc.mpc import FCFS, MPC, TimetableOrder
from railmpc.simulator import Closure, Interrupted, Reports, Weibull, load_log, save_log, simulate
from railmpc.studies import compare, differences, write_report

ODD = "<b>&[red]$x$"
LINE = railway(f"{ODD}: A 0, {ODD} 10 12, C 22\nFast: A 6, {ODD} 14 16, C 26", period_s=3600, name=ODD)


class Page(HTMLParser):
    def __init__(self, dataset, folder):
        super().__init__()
        self.tags, self.links, self.ids, self.texts = [], [], [], []
        write_report(dataset, folder / "report.html")
        self.feed((folder / "report.html").read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, data):
        self.texts += [data.strip()] * (bool(data.strip()) and self.cdata_elem not in ("script", "style"))

    @property
    def answer(self):
        return self.texts[2]  # after the title and the heading

    def row(self, first, cells):
        return self.texts[self.texts.index(first) + 1 :][:cells]

    def check_stands_alone(self):
        assert not {"iframe", "b"} & set(self.tags)
        assert all(link.startswith("data:") or link[1:] in self.ids for link in self.links)
        assert "\\$" not in self.text


class Failing:
    def decide(self, observation):
        raise RuntimeError(ODD)


def test_the_report_of_a_log(tmp_path):
    log = simulate(LINE, FCFS(), Weibull(share=1), hours=2, incidents=Closure("A", ODD, start_s=0, duration_s=300))
    page = Page(log, tmp_path)
    page.check_stands_alone()
    assert page.texts[0] == f"{ODD} under FCFS"
    assert page.row("cost (min)", 2) == [f"{log.uncontrolled_cost / 60:.1f}", f"{log.cost / 60:.1f}"]
    assert page.row(f"A–{ODD} closed", 3) == ["0:00", "0:05", "0:05"]
    assert "every rule kept" in page.text


def test_causes_and_orders_are_ranked_and_explained(tmp_path):
    network = railway(
        "Slow: A 0, B 10 11, C 21\nFast: A 5, B 15 16, C 26\nSide: C 28, D 38",
        connections=(Connection("C", "Fast", "Side", 120),),
    )
    late = extras_for(network, departure={"Slow A": 10})
    page = Page(simulate(network, TimetableOrder(), late), tmp_path)
    # Slow is 10 min late at four events, Fast 8 min at four, and Side 8 min at two.
    assert page.row("Trains hit", 6) == ["Slow was kept 10 min at A", "0:00", "88.0", "40.0", "48.0", "3"]
    assert page.row("Trains that spread most", 9)[3:] == ["Slow", "32.0", "1", "Fast", "16.0", "1"]
    assert page.row("Connections that spread most", 12)[6:] == ["Fast", "Side", "C", "transfer", "16.0", "1"]
    page = Page(simulate(network, Scripted({0: first_goes(network, "Fast A", "Fast B")}), late), tmp_path)
    reason = "Slow was 10 min late: it was kept 10 min at A. Fast is on time, against 8 min late with no control."
    assert page.row("Ordered at", 4) == ["0:05", "Fast goes before Slow on A–B", reason, "0:00"]
    assert page.row("changed orders", 2) == ["0", "1"]
    assert page.answer == (
        "Scripted cut the cost by 54.5% against no control, from 88 min to 40 min, with 1 instruction and 0 reversals."
    )


def test_a_run_with_nothing_to_win_says_so_and_what_to_try(tmp_path, capsys):
    network = railway("Slow: A 0, B 10\nFast: A 30, B 40", period_s=3600)
    save_log(simulate(network, MPC(), extras_for(network, departure={"Slow A": 5})), tmp_path / "log.nc")
    log = load_log(tmp_path / "log.nc")
    page = Page(log, tmp_path)
    print_summary(log, "test", "MPC")
    for text in (page.text, " ".join(capsys.readouterr().out.split())):
        assert "MPC found nothing to win: the cost is 10 min with and without it." in text and "`--hours 3`" in text


def test_a_hold_names_the_train_that_is_waited_for_and_late_reports_are_told(tmp_path):
    network = railway("Slow: A 0, B 10\nFast: A 8, B 18")
    late = extras_for(network, run={"Slow A": 20})
    log = simulate(network, Scripted({0: Orders([], not_before={1: 23 * 60})}), late, reports=Reports(lag_s=30))
    page = Page(log, tmp_path)
    assert page.row("Fast is held at A until 0:23", 1)[0].startswith("It waits for Slow at the station")
    assert "The controller learnt of each event 30 s late." in page.text and page.row("lag_s", 1) == ["30"]


def test_cancelling_is_not_punctuality(tmp_path, capsys):
    log = turned_short()
    assert log.arrival_delay.max() == 0
    page = Page(log, tmp_path)
    assert page.row("punctuality at 3 min (%)", 2)[1] == f"{100 * 20 / 24:.1f}"
    assert page.row("cancelled runs", 2) == ["0", "4"] and "4 of the 24 runs did not run" in page.text
    assert page.row("Out is cancelled from B to C", 1)[0].startswith("B–C closed from 0:30 to 1:30.")
    print_summary(log, "test", "mpc")
    assert re.search(r"3 min \(%\) +[\d.]+ +83.3 (?s:.*)cancelled runs +0 +4", capsys.readouterr().out)


def test_a_loss_by_mpc_is_explained(tmp_path, capsys):
    # MPC lets Fast go first, and Fast then loses 20 min ahead of Slow.
    network = railway("Slow: A 0, B 10\nFast: A 3, B 13")
    log = simulate(network, MPC(), extras_for(network, departure={"Slow A": 5}, run={"Fast A": 20}))
    assert log.cost > log.uncontrolled_cost
    print_summary(log, "test", "mpc")
    assert "MPC did worse" in capsys.readouterr().out and "MPC did worse" in Page(log, tmp_path).text


def test_a_stored_log_of_the_first_format_gives_a_whole_report(tmp_path):
    page = Page(load_log(Path(__file__).parents[2] / "data/log-format-1.nc"), tmp_path)
    assert {"Orders", "Causes", "Platform occupation", "Control steps"} <= set(page.texts)


def test_the_report_of_a_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    close = railway("One: A 0, B 10\nTwo: A 2, B 12")
    assert Page(close, tmp_path).row("Conflict", 2) == [
        "0:02",
        "Two follows One too closely on A–B; 60 s missing (rule 3)",
    ]
    save_network(close, "close.v2")
    assert railmpc("report", "close.v2").status == railmpc("report", "dutch-intercity").status == 0
    assert {"close.v2.html", "dutch-intercity.html"} <= {path.name for path in tmp_path.iterdir()}
    assert "did you mean 'dutch-intercity'" in railmpc("report", "dutch-intercty").err


@pytest.mark.filterwarnings("ignore:the controller failed")
def test_the_report_warns_of_fallbacks_and_of_a_log_that_breaks_a_rule(tmp_path):
    log = simulate(LINE, Failing(), None)
    log["arrival"] = log.arrival - 60
    page = Page(log, tmp_path)
    page.check_stands_alone()
    assert f"failed at {log.sizes['step']} of its steps" in page.text
    assert page.answer == "Failing failed at every step, so it controlled nothing."
    assert "does not verify" in page.text
    assert "every rule kept" not in page.text


def test_the_report_of_a_run_that_was_interrupted_before_any_train_arrived(tmp_path):
    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        simulate(LINE, FCFS(), observer=interrupt)
    assert "interrupted at 0:00" in Page(caught.value.log, tmp_path).text


def test_the_report_of_a_study(tmp_path):
    study = compare(LINE, {"timetable": "timetable", ODD: FCFS()}, Weibull(share=1), seeds=3, workers=1)
    page = Page(study, tmp_path)
    page.check_stands_alone()
    assert page.row("cost (min)", 2) == [f"{cost / 60:.1f}" for cost in study.cost.mean("seed").values]
    name, against, _, mean = page.row("95% to (min)", 4)
    assert (name, against) == (ODD, "timetable")
    assert float(mean.replace("−", "-")) == pytest.approx(float(differences(study)["mean"][1]) / 60, abs=0.05)


def test_the_report_of_a_swept_study_with_one_seed(tmp_path):
    sweep = {"share": [0.5, 1], "shape": [0.8]}
    page = Page(compare(LINE, ["timetable", "fcfs"], seeds=1, sweep=sweep, workers=1), tmp_path)
    assert "share shape Controller cost (min) saving (%)" in page.text
    assert "One seed gives no interval" in page.text


def test_a_refused_report_leaves_an_earlier_file(tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    with pytest.raises(InputError, match="needs a log"):
        write_report("log.nc", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text() == "earlier"
