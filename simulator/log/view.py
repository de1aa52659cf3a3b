"""A log as flat arrays, in the terms of the rules, for those who explain or draw it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from railmpc.models.arrays import Bools, Floats, Ints
from railmpc.models.numbering import run_of
from railmpc.models.railway.control import Extras
from railmpc.models.railway.incidents import INCIDENTS, Incident
from railmpc.models.railway.network import Network
from railmpc.models.railway.rules import PLATFORM, TRACK, Uses
from railmpc.simulator.log.files import incident_rows

NO_RUN = -1
EVENTS = ("departure", "arrival")


class Spell(NamedTuple):
    """An incident of the log, with the full names of its stations."""

    incident: Incident
    text: str
    place: str
    train: str

    @property
    def kind(self) -> str:
        """As in a scenario file."""
        return self.incident.kind

    @property
    def start(self) -> int:
        """Seconds from time 0."""
        return self.incident.start_s

    @property
    def end(self) -> int:
        """The first second in which it no longer binds."""
        return self.incident.end_s


@dataclass(frozen=True, eq=False)
class LogView:
    """The runs that a log covers, numbered from 0. Run `r` has the events `2 * r` and `2 * r + 1`.

    A log without platforms or options reads as one in which none was changed.
    """

    log: xr.Dataset
    network: Network

    @cached_property
    def serials(self) -> range:
        """The serial of each run."""
        inside = np.flatnonzero(np.isfinite(self.log.variables["scheduled_departure"].values))
        first = int(self.log.variables["cycle"].values[0]) * len(self.network.runs) + int(inside[0])
        return range(first, first + len(inside))

    @cached_property
    def row(self) -> Ints:
        """Each run's entry in `network.runs`."""
        return np.arange(self.serials.start, self.serials.stop) % len(self.network.runs)

    def of_runs(self, variable: str, default: Any = np.nan) -> np.ndarray:
        """A variable over cycles and runs, or `default` if the log has none of that name."""
        if variable not in self.log.variables:
            return np.broadcast_to(default, len(self.serials))
        return self.log.variables[variable].values.ravel()[self.row[0] :][: len(self.serials)]

    def of_events(self, pattern: str, default: Any = np.nan) -> np.ndarray:
        """A pair of variables, named as in `scheduled_{}`."""
        return np.column_stack([self.of_runs(pattern.format(event), default) for event in EVENTS]).ravel()

    @cached_property
    def times(self) -> Floats:
        """When each event happened, or NaN."""
        return self.of_events("{}")

    @cached_property
    def due(self) -> Ints:
        """When each event was scheduled."""
        return self.of_events("scheduled_{}").astype(np.int64)

    @cached_property
    def extras(self) -> Extras:
        """The disturbances."""
        return Extras(*(self.of_runs(f"extra_{kind}").astype(np.int64) for kind in Extras._fields))

    @cached_property
    def cancelled(self) -> Bools:
        """Of each run."""
        return self.of_runs("cancelled", 0) == 1

    @cached_property
    def previous(self) -> Ints:
        """The train's run before, or NO_RUN if the log has none."""
        step = self.network.runs.previous[self.row]
        before = np.arange(len(step)) + step
        return np.where((step != 0) & (before >= 0), before, NO_RUN)

    @cached_property
    def journey(self) -> Ints:
        """A number that the runs of one train share. Where the timetable repeats, each repeat has its own."""
        serials = np.arange(self.serials.start, self.serials.stop)
        return np.unique(self.network.runs.journey_number(serials), return_inverse=True)[1]

    @cached_property
    def vehicle_from(self) -> Ints:
        """The run whose vehicle each run took after an unplanned turn, or NO_RUN."""
        return np.nan_to_num(self.of_runs("vehicle_from") - self.serials.start, nan=NO_RUN).astype(np.int64)

    @cached_property
    def planned_tracks(self) -> np.ndarray:
        """The name of each run's track in the timetable."""
        runs = self.network.runs
        return np.array(runs.track_names, object)[runs.track[self.row]]

    @cached_property
    def tracks(self) -> np.ndarray:
        """The name of the track that each run took. It is the planned one for a run that did not leave."""
        return np.where(np.isnan(self.times[::2]), self.planned_tracks, self.of_runs("track_used", self.planned_tracks))

    @cached_property
    def wrong_way(self) -> Bools:
        """Of each run."""
        return (self.of_runs("wrong_way", 0) == 1) & np.isfinite(self.times[::2])

    @cached_property
    def diverted(self) -> Bools:
        """Which runs took another track or side."""
        return self.wrong_way | (self.tracks != self.planned_tracks)

    @cached_property
    def planned_platforms(self) -> np.ndarray:
        """The name of each event's platform in the timetable, or empty."""
        names = np.array([call.platform for call in self.network.calls], object)
        return names[np.transpose(self.network.runs.call_rows)[self.row]].ravel()

    @cached_property
    def platforms(self) -> np.ndarray:
        """The name of the platform at which each event happened, or empty."""
        return np.where(np.isnan(self.times), "", self.of_events("{}_platform", ""))

    def train_of(self, run: int) -> str:
        """The name of a run's train."""
        return self.network.runs.train_of(self.serials[run])

    def place_of(self, run: int) -> str:
        """The full names of a run's two stations."""
        return f"{self.name_at(2 * run)}–{self.name_at(2 * run + 1)}"

    def place_of_use(self, resource: int, event: int) -> str:
        """A resource with its stations' full names, given an event of one of its uses."""
        kind, name = (column[resource] for column in self.network.rules.resources)
        if kind == PLATFORM:
            return f"platform {name} of {self.name_at(event)}"
        return self.place_of(run_of(event)) if kind == TRACK else self.name_at(event)

    def name_at(self, event: int) -> str:
        """The full name of the station where an event happens."""
        return self._name(self.station_of(event))

    def station_of(self, event: int) -> str:
        """Where an event happens."""
        return self.network.runs.station_of(event + 2 * self.serials.start)

    @cached_property
    def planned_spells(self) -> dict[int, list[Spell]]:
        """For each run that has any, the incidents of its train and its planned track, in the order of their starts."""
        if not self.log.sizes.get("incident"):
            return {}
        uses = self.network.rules.uses_of(self.serials)
        return self._spells(uses.only(uses.option == 0))

    @cached_property
    def spells(self) -> dict[int, list[Spell]]:
        """The same on the track and side that it took."""
        return self._spells(self.network.rules.uses_at(self.uses.serial))

    def in_the_way(self, run: int) -> Spell | None:
        """An incident that a run would have met on its planned track, when it left or was due to."""
        due = self.due[2 * run]
        latest = np.nanmax(
            [due, self.times[2 * run], self.times[2 * self.previous[run] + 1] * (self.previous[run] >= 0)]
        )
        return next((one for one in self.planned_spells.get(run, ()) if one.start <= latest and due < one.end), None)

    @cached_property
    def uses(self) -> Uses:
        """What the trains really held, sorted by resource and time. Unlike `enter` and `leave`, `holder` is no event.

        A use that had not ended when the log did has a `leave` without a time.
        """
        rules, shift = self.network.rules, 2 * self.serials.start
        uses = rules.uses_of(self.serials)
        uses = uses._replace(enter=uses.enter - shift, leave=uses.leave - shift)
        kind, name = rules.resources.kind[uses.resource], np.array(rules.resources.name, object)[uses.resource]
        run = run_of(uses.enter)
        on_its_side = (name == self.tracks[run]) & (uses.wrong_way == self.wrong_way[run])
        uses = uses.only(np.where(kind == TRACK, on_its_side, uses.option == 0))
        if rules.has_platforms:
            uses = self._with_real_stays(uses)
        uses = uses.only(np.isfinite(self.times[uses.enter]))
        return uses.only(np.lexsort((uses.serial, self.times[uses.leave], self.times[uses.enter], uses.resource)))

    @cached_property
    def is_stay(self) -> Bools:
        """Which of `uses` hold a platform."""
        return self.network.rules.resources.kind[self.uses.resource] == PLATFORM

    def _name(self, station: str) -> str:
        return self._names.get(station) or station

    @cached_property
    def _names(self) -> dict[str, str]:
        return {row.station: row.name for row in self.network.stations}

    def _with_real_stays(self, uses: Uses) -> Uses:
        """Move the stays to their real platforms, cut them where a run is cancelled, and let taken vehicles stay on."""
        rules = self.network.rules
        stay = rules.resources.kind[uses.resource] == PLATFORM
        enter = np.where(stay & self.cancelled[run_of(uses.enter)], uses.leave, uses.enter)
        leave = np.where(stay & self.cancelled[run_of(uses.leave)], enter, uses.leave)
        takers = np.flatnonzero(self.vehicle_from != NO_RUN)
        takers = takers[self.platforms[2 * self.vehicle_from[takers] + 1] != ""]
        stays_until = np.arange(len(self.times))
        stays_until[2 * self.vehicle_from[takers] + 1] = 2 * takers
        kept = ~stay | ((self.platforms[enter] != "") & ~np.isin(enter, 2 * takers))
        uses = uses._replace(enter=enter, leave=np.where(stay, stays_until[leave], leave)).only(kept)
        offered = rules.uses.only(rules.resources.kind[rules.uses.resource] == PLATFORM)
        resources, first = np.unique(offered.resource, return_index=True)
        by_name = {
            (rules.runs.station_of(event), rules.resources.name[resource]): resource
            for resource, event in zip(resources.tolist(), offered.enter[first].tolist(), strict=True)
        }
        for use in np.flatnonzero(stay[kept] & (self.platforms != self.planned_platforms)[uses.enter]).tolist():
            event = int(uses.enter[use])
            uses.resource[use] = by_name.get((self.station_of(event), self.platforms[event]), uses.resource[use])
        return uses

    def _spells(self, uses: Uses) -> dict[int, list[Spell]]:
        uses, spells = uses.only(self.network.rules.resources.kind[uses.resource] == TRACK), defaultdict(list)
        for incident in sorted(incidents_in(self.log), key=lambda incident: incident.start_s):
            text, place, train = str(incident), "", getattr(incident, "train", "")
            if ends := [getattr(incident, end) for end in ("origin", "destination") if not train]:
                place = "–".join(map(self._name, ends))
                text = text.replace("–".join(ends), place, 1).replace(" to ".join(ends), place.replace("–", " to "), 1)
            spell = Spell(incident, text, place, train)
            for run in np.unique(run_of(uses.enter[incident.binds(self.network, uses)])).tolist():
                spells[run - self.serials.start].append(spell)
        return dict(spells)


def incidents_in(log: xr.Dataset) -> list[Incident]:
    """The incidents of a log, as they were given."""
    incidents = []
    for row in incident_rows(log):
        row |= {
            "start_s": row["start"],
            "duration_s": row["end"] - row["start"],
            "announced_s": row["announced_end"] - row["start"],
            "known_from_s": None if row.get("known_from") == row["start"] else row.get("known_from"),
            "extra_s": row["extra"],
            "track": None if row["all_tracks"] else row["track"],
            "both_ways": bool(row["both_ways"]),
        }
        kind = INCIDENTS[row["kind"]]
        incidents.append(kind(**{setting.name: row[setting.name] for setting in fields(kind)}))
    return incidents


def as_planned(network: Network, serials: range) -> LogView:
    """These runs, had they kept the timetable."""
    size, runs = len(network.runs), network.runs
    cycles = np.arange(serials.start // size, serials[-1] // size + 1)
    grid = cycles[:, None] * size + np.arange(size)
    platforms, log = np.array([call.platform for call in network.calls], object), xr.Dataset(coords={"cycle": cycles})
    for event, due, calls in zip(EVENTS, runs.scheduled(grid), runs.call_rows, strict=True):
        times = np.where((grid >= serials.start) & (grid < serials.stop), due, np.nan)
        log[event] = log[f"scheduled_{event}"] = (("cycle", "run"), times)
        log[f"{event}_platform"] = (("cycle", "run"), np.tile(platforms[calls], (len(cycles), 1)))
    return LogView(log, network)
