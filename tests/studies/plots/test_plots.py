"""The pictures show what the log says, legibly."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from closed_line import on_one_side, turned_short
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.text import Text
from railways import railway

from railmpc import studies
from railmpc.models import Extras, InputError, Orders, analyze, load_network
from railmpc.models.diagnostics import InputWarning
from railmpc.models.railway.description import Connection, Station
from railmpc.mpc import FCFS, MPC
from railmpc.simulator import Closure, Hold, LongerHeadways, SpeedRestriction, simulate
from railmpc.studies.plots.fonts import families_for
from railmpc.studies.plots.style import new_axes, save_figure

ODD = "<b>&[red]$x$"
LINE = railway(
    f"""Slow: A 0, {ODD} 10 12, C 22
        Fast: A 6, {ODD} 14 16, C 26
        Side: {ODD} 15, D 25""",
    period_s=3600,
    connections=(Connection(ODD, "Slow", "Side", 120, break_cost_s=60),),
)


class Ordered:
    """Gives its orders at the first step."""

    def __init__(self, *orders):
        self.orders = Orders(*orders)

    def decide(self, observation):
        return None if observation.time else self.orders


def first_train_late(network, *orders):
    extras = Extras.none(len(network.runs))
    extras.departure[0] = 600
    return simulate(network, Ordered(*orders), extras, strict=True)


def draw(plot, *arguments, size=(10, 6), **settings):
    ax = new_axes(size)
    assert plot(*arguments, ax=ax, **settings) is ax
    return ax


def painted(ax, monkeypatch):
    """Each text that reaches the canvas, with its box, and whether any was set as a formula."""
    texts, formulas, draw_text = [], [], RendererAgg.draw_text

    def spy(renderer, gc, x, y, text, font, angle, ismath=False, mtext=None):
        formulas.append(ismath)
        texts.append((text, Text.get_window_extent(mtext, renderer) if mtext else None))
        draw_text(renderer, gc, x, y, text, font, angle, ismath, mtext)

    monkeypatch.setattr(RendererAgg, "draw_text", spy)
    FigureCanvasAgg(ax.figure).draw()
    assert not any(formulas)
    return texts


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label().startswith(label))
    points = found.get_xydata()
    return points[np.isfinite(points).all(axis=1)].tolist()


@pytest.fixture(scope="module")
def overtaken():
    """Slow leaves 10 min late. Fast goes first all the way, and Side does not wait."""
    return first_train_late(LINE, [1, 4, 0, 2], frozenset({(0, 3)}))


@pytest.fixture(scope="module")
def country():
    return simulate(load_network("dutch-intercity"), FCFS(), hours=1, seed=1)


@pytest.fixture(scope="module")
def study():
    return studies.compare(
        LINE, {"timetable": "timetable", f"_{ODD}": FCFS()}, seeds=3, sweep={"share": [1, 0.5]}, workers=1
    )


def test_the_diagram_has_planned_and_actual_runs_and_marks_what_was_ordered(overtaken):
    ax = draw(studies.plot_time_distance, overtaken, "Slow")
    # With no coordinates the stations lie at the quickest running times: 0, 8 and 18.
    assert line(ax, "Planned")[:4] == [[0, 0], [10, 8], [6, 0], [14, 8]]
    assert line(ax, "Actual, 3 min") == [[10, 0], [20, 8], [20, 8], [21, 8], [31, 18]]
    assert line(ax, "Changed order") == [[6, 0]]
    assert line(draw(studies.plot_time_distance, overtaken, [ODD, "D"]), "Left without") == [[15, 0]]


def test_an_order_is_marked_once_for_a_stretch():
    network = replace(LINE, stations=(Station(ODD, kind="halt"),))
    log = first_train_late(network, [1, 4, 0, 2])
    assert line(draw(studies.plot_time_distance, log, "Slow"), "Changed order") == [[6, 0]]


def test_a_changed_order_at_a_junction_is_marked():
    network = railway("One: A 0, J 10, B 20\nTwo: C 2, J 12, D 22", stations=(Station("J", kind="junction"),))
    log = first_train_late(network, [1, 3, 0, 2])
    assert line(draw(studies.plot_time_distance, log, "Two"), "Changed order") == [[12, 10]]


def test_every_kind_of_incident_shows_where_and_when_it_was():
    incidents = [
        Closure("A", ODD, start_s=2400, duration_s=600),
        SpeedRestriction("C", ODD, start_s=3000, duration_s=300, extra_s=60),
        LongerHeadways(ODD, "C", start_s=3300, duration_s=120, extra_s=60),
        Hold("Fast", start_s=3600 + 900, duration_s=300),
        Closure(ODD, "D", start_s=0, duration_s=60),
    ]
    ax = draw(studies.plot_time_distance, simulate(LINE, FCFS(), None, hours=2, incidents=incidents), "Slow")
    assert [box.get_bbox().extents.tolist() for box in ax.patches] == [[40, 0, 50, 8], [50, 8, 55, 18], [55, 8, 57, 18]]
    assert len({box.get_hatch() for box in ax.patches}) == 3
    held = line(ax, "Fast held")
    assert (held[0], held[-1]) == ([75, 8], [80, 8])
    assert "closed\n0:40 to 0:50" in "".join(text.get_text() for text in ax.get_legend().texts)


def test_a_long_log_opens_at_its_incident():
    log = simulate(LINE, FCFS(), None, hours=12, incidents=Closure(ODD, "D", start_s=8 * 3600, duration_s=1200))
    ax = draw(studies.plot_time_distance, log)
    assert (ax.get_xlim(), len(ax.patches)) == ((7 * 60, 10 * 60), 1)
    assert "(7:00 to 10:00, out of 0:00 to 11:16)" in ax.get_title("left")
    assert draw(studies.plot_time_distance, log, "Slow", start_s=600, end_s=1200).get_xlim() == (10, 20)


def test_the_map_and_the_delay_over_time_hold_the_mean_delays(overtaken):
    (links,) = draw(studies.plot_delay_map, overtaken).collections
    assert links.get_array().tolist() == [0, 4.5, 5]
    ax = draw(studies.plot_delay_over_time, overtaken)
    assert line(ax, "Ordered") == [[5, 5], [15, 3]]
    assert line(ax, "No control")[0] == [5, 9.5]


def test_the_map_puts_a_station_with_no_coordinates_between_its_neighbours():
    stations = (Station("A", lat=50, lon=3), Station("C", lat=53, lon=6), Station("D", lat=53, lon=3))
    ax = draw(studies.plot_delay_map, simulate(replace(LINE, stations=stations), FCFS(), None))
    assert ax.lines[0].get_xydata().tolist() == [[3, 50], [4, 52], [6, 53], [3, 53]]


def test_step_times_and_tiers_are_the_logs(overtaken):
    log = overtaken.assign(tier=overtaken.tier + 900, seconds=overtaken.seconds * 0 + 0.002)
    assert {y for _, y in line(draw(studies.plot_step_time, log), "Feasible")} == {2}
    ax = draw(studies.plot_tiers, log)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 15
    assert [y for _, y in line(ax, "Observed")] == (log.max_delay / 60).values.tolist()


def test_controllers_are_drawn_at_their_means_and_paired_differences(study):
    minutes = study.cost.sortby("share") / 60
    ax = draw(studies.plot_controllers, study)
    assert np.allclose(line(ax, "timetable"), np.c_[[0.5, 1], minutes.isel(controller=0).mean("seed")])
    one = study.sel(share=1)
    seeds, interval, mean = draw(studies.plot_differences, one).lines[:3]
    assert np.allclose(seeds.get_xdata(), minutes.sel(share=1).diff("controller").squeeze())
    assert np.allclose([mean.get_xdata()[0], np.mean(interval.get_xdata())], np.mean(seeds.get_xdata()))
    assert np.allclose(interval.get_xdata()[1], studies.differences(one).high[1] / 60)


def test_names_show_as_typed(overtaken, study, monkeypatch):
    for plot, data in [
        (studies.plot_time_distance, overtaken),
        (studies.plot_delay_map, overtaken),
        (studies.plot_spread, analyze(LINE).spread("Slow", "A", 600)),
        (studies.plot_controllers, study),
        (studies.plot_differences, study.sel(share=1)),
        (studies.plot_delay_over_time, study.sel(share=1)),
    ]:
        assert any(ODD in text for text, _ in painted(draw(plot, data), monkeypatch)), plot


@pytest.mark.parametrize("plot", ["plot_time_distance", "plot_delay_map", "plot_delay_over_time"])
def test_labels_do_not_collide_on_a_small_figure(country, plot, monkeypatch):
    texts = [pair for pair in painted(draw(getattr(studies, plot), country, size=(6.5, 4.5)), monkeypatch) if pair[1]]
    assert len(texts) > 10
    assert [(a, b) for (a, one), (b, other) in combinations(texts, 2) if one.padded(-1).overlaps(other)] == []


def test_what_cannot_be_drawn_is_explained(overtaken, study):
    for plot, arguments, settings, message in [
        (studies.plot_time_distance, (overtaken, "slow"), {}, "did you mean 'Slow'"),
        (studies.plot_time_distance, (overtaken, ["A", "C"]), {}, "every station on the way"),
        (studies.plot_time_distance, (overtaken, ["A"]), {}, "two stations"),
        (studies.plot_time_distance, (overtaken,), {"start_s": 90_000}, "before end_s"),
        (studies.plot_platforms, (overtaken, "a"), {}, "no station 'a'"),
        (studies.plot_delay_map, (study,), {}, "needs a log"),
        (studies.plot_controllers, (overtaken,), {}, "needs a study"),
        (studies.plot_controllers, (study, "price"), {}, "the measures are cost"),
        (studies.plot_delay_over_time, (study,), {}, "sweeps share"),
    ]:
        with pytest.raises(InputError, match=message):
            draw(plot, *arguments, **settings)


def test_cancelled_runs_short_turns_and_the_wrong_side_show():
    ax = draw(studies.plot_time_distance, turned_short(), "Out")
    assert line(ax, "Cancelled")[:3] == [[36, 6], [38, 6], [44, 12]]
    assert line(ax, "Short turn")[:2] == [[46, 12], [47, 6]]
    assert line(draw(studies.plot_time_distance, on_one_side(), "Out"), "Wrong side")[0] == [36, 6]
    assert line(draw(studies.plot_delay_over_time, turned_short()), "MPC\n4 runs cancelled")
    assert len(line(draw(studies.plot_delay_map, turned_short()), "Cancelled runs (4)")) == 1


def test_a_vehicle_that_turns_short_keeps_its_platform(overtaken):
    def bars(ax, label):
        (found,) = (bars for bars in ax.containers if bars.get_label() == label)
        return [(bar.get_x(), bar.get_x() + bar.get_width(), round(bar.get_center()[1])) for bar in found]

    ax = draw(studies.plot_platforms, turned_short(), "B")
    assert bars(ax, "Short turn") == [(36, 47, 0), (66, 77, 0)]
    assert bars(ax, "On time") == [(6, 8, 0), (15, 17, 1), (96, 98, 0), (105, 107, 1)]
    ax = draw(studies.plot_platforms, overtaken, ODD)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Slot 1", "Slot 2"]


def test_a_controller_keeps_its_colour(study):
    def colours(plot, data):
        return {one.get_label().strip(): one.get_color() for one in draw(plot, data).lines}

    both = studies.compare(LINE, {"mpc": "mpc", "fcfs": "fcfs", "short": MPC(horizon_s=600)}, seeds=1, workers=1)
    every = colours(studies.plot_delay_over_time, both)
    assert len(set(every.values())) == 3
    assert colours(studies.plot_delay_over_time, both.sel(controller=["short"])) == {"short": every["short"]}
    assert colours(studies.plot_controllers, study)[f"_{ODD}".replace("$", r"\$")] == every["fcfs"]
    assert colours(studies.plot_delay_over_time, simulate(LINE, FCFS()))["FCFS"] == every["fcfs"]


@pytest.mark.filterwarnings("error")
def test_names_in_other_scripts_get_an_installed_font(tmp_path):
    if len(families_for("快速")) == 1:
        pytest.skip("needs a font with Chinese letters")
    network = railway("快速: 東京 0, B 10\n普通: 東京 4, B 14", period_s=3600, name="東")
    log = simulate(network, FCFS())
    for plot, *data in [
        (studies.plot_spread, analyze(network).spread("快速", "東京", 600)),
        (studies.plot_time_distance, log),
        (studies.plot_delay_map, log),
        (studies.plot_platforms, log, "東京"),
        (studies.plot_controllers, studies.compare(network, {"快": FCFS()}, seeds=1, workers=1)),
    ]:
        save_figure(draw(plot, *data, size=(5, 3)), tmp_path / "plot.png")


def test_letters_that_no_font_has_get_one_plain_warning(tmp_path):
    name = "\U0010fff0\U0010fff1"
    spread = analyze(railway(f"{name}: A 0, B 10", period_s=3600)).spread(name, "A", 600)
    with pytest.warns(InputWarning, match="no installed font has the letters") as caught:
        save_figure(draw(studies.plot_spread, spread), tmp_path / "plot.png")
    assert len(caught) == 1
