"""GTFS-Realtime by its specification, and following a feed on a server of our own."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import pytest
from commands import railmpc
from feeds import write_feed
from google.transit.gtfs_realtime_pb2 import FeedMessage
from live_feeds import feed, posix, trip

from railmpc.models import InputError, InputWarning
from railmpc.models.clock import clock
from railmpc.mpc import MPC
from railmpc.studies import advise
from railmpc.studies.advice import following, sources
from railmpc.studies.advice.advising import Adviser

KEY = "made-up-key-4711"


LATE = trip("x1", {"stop_id": "A", "departure": {"delay": 1200}})


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Its trains have no slack on their runs, and stop for a minute."""
    folder = tmp_path_factory.mktemp("live")
    trips = (
        "x1: A 8:00, B 8:10-8:11, C 8:21-8:22, D 8:32",
        "x2: A 8:10, B 8:20-8:21, C 8:31-8:32, D 8:42",
        "x3: A 23:50, B 24:00-24:01, C 24:11-24:12, D 24:22",
    )
    write_feed(folder / "feed", *trips, agency="agency_name,agency_timezone\nTest,America/Los_Angeles\n")
    assert railmpc("import", "gtfs", folder / "feed", "--date", "2026-02-03", "--out", folder / "line").status == 0
    settings = folder / "line/network.toml"
    kept = [row for row in settings.read_text().splitlines() if not row.startswith("run_supplement")]
    settings.write_text("\n".join([*kept, "run_supplement = 0"]))
    return folder / "line"


@pytest.fixture
def advised(line, tmp_path):
    def from_feed(now, *updates):
        (tmp_path / "feed.pb").write_bytes(feed(now, *updates))
        return advise(line, tmp_path / "feed.pb")

    return from_feed


def arrivals(advice, train):
    return [clock(time) for time in advice.arrival.values[advice.train == train]]


def test_a_delay_carries_on_and_the_clock_is_the_agencys(advised):
    advice = advised("8:05", LATE)
    assert advice.now_s == 8 * 3600 + 300
    assert arrivals(advice, "x1") == ["8:30", "8:41", "8:52"]


def test_a_time_goes_before_a_delay(advised):
    advice = advised("8:05", trip("x1", {"stop_sequence": 5, "arrival": {"delay": 60, "time": posix("8:14")}}))
    assert arrivals(advice, "x1") == ["8:14", "8:25", "8:36"]


def test_a_time_to_come_is_a_prediction_and_an_earlier_one_a_fact(advised):
    update = trip("x1", {"stop_id": "A", "departure": {"time": posix("8:04")}})
    assert not advised("8:03", update).departed.any()
    assert advised("8:05", update).departed.values.tolist().count(True) == 1


def test_a_skipped_stop_takes_no_time_and_passes_the_delay_on(advised):
    left = {"stop_id": "A", "departure": {"delay": 240}}
    advice = advised("8:05", trip("x1", left, {"stop_id": "B", "schedule_relationship": "SKIPPED"}))
    assert arrivals(advice, "x1") == ["8:14", "8:25", "8:36"]
    assert advice.cost == 3 * 240  # at C twice and at D, and not at B


def test_a_cancelled_trip_leaves_the_line(advised):
    advice = advised("8:05", trip("x1", schedule_relationship="CANCELED"))
    assert (advice.cancelled_trains, set(advice.train.values), advice.cost) == ("x1", {"x2"}, 0)


def test_unknown_trips_and_those_of_other_days_are_counted(advised):
    others = trip("ghost"), trip("x2", {"stop_id": "A", "departure": {"delay": 900}}, start_date="20260204")
    with pytest.warns(InputWarning, match="not in the timetable of that day: 'ghost' and 'x2'"):
        advice = advised("8:05", LATE, *others)
    assert (advice.matched, advice.unmatched, arrivals(advice, "x2")[-1]) == (1, 2, "8:42")


@pytest.mark.parametrize("dated", [{}, {"start_date": "20260203"}])
def test_after_midnight_the_service_day_goes_on(advised, dated):
    advice = advised("24:05", trip("x3", {"stop_id": "C", "arrival": {"time": posix("24:15")}}, **dated))
    assert (advice.now_s, arrivals(advice, "x3")) == (86400 + 300, ["24:15", "24:26"])


def test_a_feed_of_another_railway_is_refused(advised):
    with pytest.raises(InputError, match="none of its 1 trips"):
        advised("8:05", trip("ghost"))


def test_written_trip_updates_have_the_new_times(line, tmp_path):
    (tmp_path / "in.pb").write_bytes(feed("8:05", LATE))
    assert railmpc("advise", line, "--state", tmp_path / "in.pb", "--out", tmp_path / "out.pb").status == 0
    written = FeedMessage.FromString((tmp_path / "out.pb").read_bytes())
    (update,) = (entity.trip_update for entity in written.entity if entity.trip_update.trip.trip_id == "x1")
    last = update.stop_time_update[-1]
    assert (written.header.timestamp, update.trip.start_date) == (posix("8:05"), "20260203")
    assert (last.stop_id, last.stop_sequence, last.arrival.delay, last.arrival.time) == ("D", 15, 1200, posix("8:52"))


class Replies(BaseHTTPRequestHandler):
    """Gives the server's `replies` in turn: bytes, a status, or `None` for silence. An error repeats the request."""

    def do_GET(self):
        request = f"{self.path} {self.headers}"
        self.server.requests.append(request)
        reply = self.server.replies.pop(0)
        if reply is None:
            self.server.done.wait()
            return
        status, body = (200, reply) if isinstance(reply, bytes) else (reply, request.encode())
        self.send_response(status, self.path)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv(sources.KEY, KEY)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(sources, "MOST_BYTES", 10_000)
    with ThreadingHTTPServer(("127.0.0.1", 0), Replies) as running:
        running.url, running.requests = f"http://127.0.0.1:{running.server_port}/feed", []
        running.done = threading.Event()
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (None, "timed out"),
        (500, "status 500"),
        (403, "check the key"),
        (200, "no GTFS-Realtime feed"),
        (b"", "is empty"),
        (feed("8:06"), "is empty"),
        (feed("8:05", LATE), "is stale"),
        (bytes(20_000), "larger than the limit"),
    ],
    ids=["silence", "error", "refusal", "page", "no bytes", "no trips", "stale", "oversized"],
)
def test_a_bad_reply_keeps_the_last_advice(line, server, monkeypatch, reply, cause):
    server.replies = [feed("8:05", LATE), reply, feed("8:07", LATE)]
    readings = following.follow(Adviser(line, MPC()), f"{server.url}?key={{key}}", 0, None)
    first = next(readings)
    with monkeypatch.context() as hurried:
        hurried.setattr(sources, "TIMEOUT_S", 0.05 if reply is None else 10)
        kept = next(readings)
    (new,) = islice(readings, 1)
    assert kept.advice is first.advice and kept.age_s > first.age_s
    assert cause in kept.problem and KEY not in kept.problem
    assert (new.problem, clock(new.advice.state.now)) == ("", "8:07")
    assert f"?key={KEY}" in server.requests[0]


@pytest.mark.parametrize("as_json", [[], ["--json"]])
def test_the_command_follows_until_ctrl_c_and_never_shows_the_key(line, server, monkeypatch, as_json):
    def sleep(_):
        if not server.replies:
            raise KeyboardInterrupt

    monkeypatch.setattr(following, "sleep", sleep)
    server.replies = [401, feed("8:05", LATE), 500]
    result = railmpc("advise", line, "--state", server.url, "--every", 30, *as_json)
    assert result.status == 0
    assert f"X-Api-Key: {KEY}" in server.requests[0] and KEY not in result.out + result.err
    if as_json:
        readings = [json.loads(row) for row in result.out.splitlines()]
        assert [(row.get("cost"), bool(row["problem"])) for row in readings] == [(None, 1), (7200, 0), (7200, 1)]
    else:
        assert "No advice yet" in result.out and "The advice of 8:05 stays" in result.out


@pytest.mark.filterwarnings("ignore::railmpc.models.InputWarning")
@pytest.mark.parametrize(
    ("name", "date", "mode", "matched"), [("caltrain", "2023-11-07", "rail", 19), ("bart", "2019-08-07", "metro", 65)]
)
def test_the_real_samples(shared, tmp_path, name, date, mode, matched):
    source = shared / "data/realtime" / name
    railmpc("import", "gtfs", source / "gtfs.zip", "--date", date, "--mode", mode, "--out", tmp_path / name)
    advice = advise(tmp_path / name, source / "trip-updates.pb")
    assert advice.matched == matched
    assert advice.bound <= advice.cost <= advice.uncontrolled_cost
