"""The report in a browser. Each page must also give no error in the console, and ask the network for nothing."""

import csv
import re
from itertools import combinations

import numpy as np
import pytest
from browser import chromium, opened
from closed_line import on_one_side, turned_short
from railways import railway
from simulations import Scripted, extras_for

from railmpc.models import Orders, load_network
from railmpc.models.clock import clock
from railmpc.mpc import FCFS
from railmpc.simulator import Hold, Weibull, simulate
from railmpc.studies import write_report

SLOW, FAST, MIDDLE = "<b>Slow</b>&amp;%{x}", "=1+1", "</script><i>B"
LINE = railway(f"{SLOW}: A 0, {MIDDLE} 10 11, C 21\n{FAST}: A 5, {MIDDLE} 15 16, C 26\nSide: {MIDDLE} 40, D 50")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def overtaken(tmp_path_factory):
    """The slow train leaves 10 min late, and the fast one goes first. With no control, it would be 8 min late."""
    extras = extras_for(LINE)
    extras.departure[0] = 600
    path, hold = tmp_path_factory.mktemp("report") / "report.html", Hold("Side", start_s=2500, duration_s=60)
    write_report(simulate(LINE, Scripted({0: Orders([1, 3])}), extras, incidents=hold, strict=True), path)
    return path


def trace(page, figure, name):
    """The points of a trace, with the times in minutes."""
    found = page.evaluate("([id, name]) => byId(id).data.find((trace) => trace.name === name)", [figure, name])
    return [(x / 60, y) for x, y in zip(found["x"], found["y"], strict=True) if x is not None] if found else []


def pixel(page, minute, place):
    """Where a point of the diagram is in the window."""
    area = page.locator("#diagram .nsewdrag")
    area.scroll_into_view_if_needed()
    (start, end), (bottom, top) = (page.evaluate(f"byId('diagram').layout.{axis}.range") for axis in ("xaxis", "yaxis"))
    box = area.bounding_box()
    across, down = (60 * minute - start) / (end - start), (place - top) / (bottom - top)
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def test_pointing_zooming_any_route_the_orders_the_map_and_csv(browser, overtaken):
    with opened(browser, overtaken) as page:
        assert page.inner_text("#span").startswith("All of 0:00 to 0:51")
        assert page.locator("#diagram .ytick").all_text_contents() == [MIDDLE, "D"]  # where the incident is
        page.select_option("#from", label="A")
        page.select_option("#to", label="C")
        page.mouse.move(*pixel(page, 12.5, 2.5))
        assert page.locator("#tip div").all_text_contents() == [
            SLOW,
            "Leaves A 0:10, 10 min late",
            f"Arrives at {MIDDLE} 0:20, 10 min late",
            f"Main cause: {SLOW} was kept 10 min at A",
        ]
        assert MIDDLE in page.locator("#diagram .ytick").all_text_contents()
        assert SLOW in page.locator("#diagram .annotation").all_text_contents()
        assert page.locator("main b, main i").count() == 0

        page.mouse.move(*pixel(page, 4, 1))
        page.mouse.down()
        page.mouse.move(*pixel(page, 20, 15), steps=3)
        page.mouse.up()
        page.get_by_text("0:04 to 0:20, out of 0:00 to 0:51.").wait_for()
        assert page.evaluate("byId('platforms').layout.xaxis.range") == pytest.approx([240, 1200], abs=10)

        assert (5, 0) in trace(page, "diagram", "On time") and trace(page, "diagram", "Changed order") == [(5, 0)]
        page.get_by_label("No control").check()
        assert (13, 0) in trace(page, "diagram", "3 min late or more") and not trace(page, "diagram", "Changed order")
        page.get_by_label("Planned").check()
        assert trace(page, "diagram", "Timetable")[:3] == [(0, 0), (10, 10), (11, 10)]
        assert page.inner_text("#span").startswith("0:04 to 0:20")
        page.mouse.dblclick(*pixel(page, 18, 3))
        page.get_by_text("All of 0:00 to 0:51").wait_for()

        page.get_by_label("Controlled").check()
        page.select_option("#from", label="C")
        page.select_option("#to", label="D")
        assert page.locator("#diagram .ytick").all_text_contents() == ["C", MIDDLE, "D"]
        assert trace(page, "diagram", "Train held")
        page.locator("#marks tbody tr").click()
        assert page.locator("#diagram .ytick").all_text_contents() == ["A", MIDDLE, "C"]
        assert trace(page, "diagram", "Chosen train")[0] == (5, 0)
        assert trace(page, "diagram", "The other train")[0] == (10, 0)
        page.fill("#train", "Side")
        page.keyboard.press("Enter")
        assert page.locator("#diagram .ytick").all_text_contents() == [MIDDLE, "D"]

        page.click("#whole")
        for minute, words in ((18, "2 trains under way, 1 of them"), (35, "0 trains under way")):
            page.fill("#time", str(60 * minute))
            assert page.inner_text("#clock") == f"0:{minute}" and page.inner_text("#map-note").startswith(words)

        with page.expect_download() as saved:
            page.locator("#marks .csv").click()
        header, row = csv.reader(saved.value.path().read_text("utf-8-sig").splitlines())
        assert (saved.value.suggested_filename, header[1]) == ("orders.csv", "Order")
        assert row[1] == f"'{FAST} goes before {SLOW} on A–{MIDDLE}"
        with page.expect_download() as saved:
            page.locator(".csv").first.click()
        assert saved.value.path().read_text("utf-8-sig").splitlines()[1] == '"cost (min)",73,41,-32'


def test_cancelled_runs_short_turns_platforms_and_the_wrong_side(browser, tmp_path):
    write_report(turned_short(), tmp_path / "turned.html")
    with opened(browser, tmp_path / "turned.html") as page:
        page.select_option("#from", label="A")
        page.select_option("#to", label="D")
        assert (38, 6) in trace(page, "diagram", "Cancelled") and (47, 6) in trace(page, "diagram", "Short turn")
        page.select_option("#station", label="B")
        assert trace(page, "platforms", "Short turn")[:2] == [(36, 0), (47, 0)]
    write_report(on_one_side(), tmp_path / "side.html")
    with opened(browser, tmp_path / "side.html") as page:
        assert trace(page, "diagram", "Wrong side") and trace(page, "diagram", "Closure")


def test_a_timetable_with_a_conflict(browser, tmp_path):
    write_report(railway("One: A 0, B 10\nTwo: A 2, B 12", period_s=3600), tmp_path / "net.html")
    with opened(browser, tmp_path / "net.html") as page:
        assert trace(page, "diagram", "Conflict") == [(2, 0)] and page.is_hidden("#views")
        assert (72, 10) in trace(page, "diagram", "Timetable")
        page.locator("#marks tbody tr").click()
        assert [trace(page, "diagram", name)[0] for name in ("Chosen train", "The other train")] == [(2, 0), (0, 0)]


@pytest.fixture(scope="module")
def country(browser, tmp_path_factory):
    """Three repeats of a national timetable, in a narrow window. Each test takes the page as the last one left it."""
    path = tmp_path_factory.mktemp("report") / "country.html"
    write_report(simulate(load_network("dutch-intercity"), FCFS(), Weibull(), hours=3, seed=1), path)
    with opened(browser, path, width=900, height=900) as page:
        yield page


def rows_under(page, heading):
    return page.locator(f"xpath=//*[self::h2 or self::h3][.='{heading}']/following::tbody[1]/tr")


def marked(page):
    """The name of each marked train, and the times at which its runs are due to leave."""
    return page.evaluate(
        "state.chosen.map((one) => [trainOf(journeys[one][0]), journeys[one].map((run) => railway.due[2 * run])])"
    )


def boxes(page, selector):
    script = "(all) => all.map((one) => one.getBoundingClientRect().toJSON()).filter((box) => box.width)"
    return page.eval_on_selector_all(selector, script)


def cover(a, b, slack=2):
    return all(
        a[low] + slack < b[high] and b[low] + slack < a[high] for low, high in (("left", "right"), ("top", "bottom"))
    )


@pytest.mark.parametrize("heading, time_column", [("Causes", 1), ("Where trains were late", 3)])
def test_a_row_leads_to_that_very_repeat(country, heading, time_column):
    for row in rows_under(country, heading).all()[:3]:
        cells = row.locator("td").all_text_contents()
        row.dispatch_event("click")
        (train, departures), _ = marked(country)
        start, end = country.evaluate("byId('diagram').layout.xaxis.range")
        (due,) = (time for time in range(0, 4 * 3600, 60) if clock(time) == cells[time_column])
        assert train == cells[0].split()[0] and departures[0] <= due < departures[-1] + 3600 and start <= due <= end


def test_every_row_that_names_a_train_or_a_place_is_a_link(country):
    for heading in ("Orders", "Causes", "Trains that spread most", "Places that spread most", "Where trains were late"):
        assert rows_under(country, heading).count() == rows_under(country, heading).locator("a").count() > 10
    row = rows_under(country, "Connections that spread most").first
    row.dispatch_event("click")
    assert [train for train, _ in marked(country)][::-1] == row.locator("td").all_text_contents()[:2]


def test_an_order_marks_both_trains_and_brings_them_into_view(country):
    country.get_by_label("No control").check()
    row = rows_under(country, "Orders").filter(has_text="does not wait").first
    row.click()
    assert [train for train, _ in marked(country)] == list(
        re.search(r"(\S+) does not wait for (\S+)", row.inner_text()).groups()
    )
    assert trace(country, "diagram", "Chosen train") and trace(country, "diagram", "The other train")
    box = country.locator("#diagram").bounding_box()
    assert 0 <= box["y"] <= 900 - box["height"] and country.get_by_label("Controlled").is_checked()


def test_the_search_forgives_and_tells_what_it_found(country):
    def found(text):
        country.fill("#train", text)
        country.keyboard.press("Enter")
        return country.inner_text("#found")

    assert re.match(r"1 of \d found: IC7a1, due out of", found(" ic 7A1"))
    first = marked(country)
    country.click("#next")
    assert country.inner_text("#found").startswith("2 of") and marked(country) != first
    assert "IR15" in found("r15") and marked(country)[0][0].startswith("IR15")
    assert found("Orient") == "No train or line in this report has “Orient” in its name." and not marked(country)


def test_pointing_names_the_train_all_along_its_line(country):
    country.fill("#train", "IC7a1")
    country.keyboard.press("Enter")
    points = np.array(trace(country, "diagram", "Chosen train"))
    minutes = np.linspace(points[0, 0], points[-1, 0], 42)[1:-1]
    x, y = pixel(country, minutes, np.interp(minutes, *points.T))
    tips = country.evaluate(
        "(places) => places.map(([clientX, clientY]) => wordsAt(byId('diagram'), { clientX, clientY }).join())",
        np.column_stack((x, y)).tolist(),
    )
    assert [tip for tip in tips if "IC7a1" not in tip] == []


def test_the_map_and_the_platforms_follow_the_zoom_and_labels_cover_nothing(country):
    country.evaluate("Plotly.relayout('diagram', { 'xaxis.autorange': true, 'yaxis.autorange': true })")
    country.select_option("#route", index=0)
    country.select_option("#station", label="Eindhoven")
    ticks = boxes(country, "#diagram .ytick text")
    assert len(ticks) == country.evaluate("state.route.list.length")
    assert not any(cover(*pair) for pair in combinations(ticks, 2))
    whole = np.ptp(country.evaluate("byId('map').layout.xaxis.range"))
    country.evaluate("Plotly.relayout('diagram', { 'xaxis.range': [3600, 5400], 'yaxis.range': [140, 110] })")
    assert np.ptp(country.evaluate("byId('map').layout.xaxis.range")) < whole / 3
    assert country.inner_text("#clock") == "1:15"
    country.fill("#time", "4200")
    assert country.evaluate("['diagram', 'platforms'].map((id) => byId(id).layout.shapes[0].x0)") == [4200, 4200]
    assert any(text.startswith("IC") for text in country.locator("#platforms .textpoint").all_text_contents())
    names, trains = boxes(country, "#map .textpoint text"), boxes(country, "#map .trace:not(:has(.textpoint)) .point")
    trains = [box for box in trains if box["width"] > 6]  # the others are stations
    assert len(names) > 2 and trains and not any(cover(name, train) for name in names for train in trains)


def test_no_text_is_odd_or_cut_off(country):
    country.evaluate("Plotly.relayout('diagram', { 'xaxis.range': [-1000, 2000] })")
    assert country.inner_text("#span").startswith("0:00 to 0:50")
    tips = country.evaluate("allRuns.map((run) => runInWords(views.controlled, run)).join()")
    assert " s late" in tips and not re.search(r"(?<![\d.])0 min|-\d+:\d\d", tips + country.inner_text("main"))
    country.evaluate("document.querySelector('#marks a').textContent = '28:23:26'")
    time, order = boxes(country, "#marks tbody tr:first-child :is(a, td:nth-child(2))")
    assert time["right"] < order["left"] and time["height"] < 25
    cut = "(all) => all.filter((one) => one.scrollHeight > one.clientHeight + 1).length"
    assert country.eval_on_selector_all(".table .scroll", cut) == 0
    rows = rows_under(country, "Causes")
    assert rows.last.is_hidden()
    country.get_by_text(f"Show all {rows.count()} rows").click()
    assert rows.last.is_visible()


def test_the_controls_agree_with_the_diagram_after_back(country):
    country.get_by_label("No control").check()
    country.select_option("#route", index=2)
    country.goto("about:blank")
    country.go_back()
    assert country.locator("#views :checked").locator("..").inner_text() == country.evaluate("state.view.name")
    chosen = country.evaluate("railway.routes[byId('route').value].stations")
    assert chosen == country.evaluate("state.route.list")
