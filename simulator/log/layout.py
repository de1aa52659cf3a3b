"""The log's variables and attributes: one table, for writing a log and for checking one that is read."""

from __future__ import annotations

from typing import NamedTuple

from railmpc.models.railway.control import Extras

FORMAT = 3


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: type
    long_name: str
    units: str = ""


_RUNS = ("cycle", "run")

COORDINATES = {
    "cycle": Variable(("cycle",), int, "cycle"),
    "run": Variable(("run",), int, "run"),
    "train": Variable(("run",), str, "train"),
    "line": Variable(("run",), str, "line"),
    "origin": Variable(("run",), str, "origin"),
    "destination": Variable(("run",), str, "destination"),
    "call": Variable(("run",), int, "call at the origin, from 1"),
    "track": Variable(("run",), int, "track"),
    "departure_weight": Variable(("run",), float, "cost of a second of departure delay"),
    "arrival_weight": Variable(("run",), float, "cost of a second of arrival delay"),
    "step": Variable(("step",), int, "control step"),
    "phase": Variable(("phase",), str, "phase of a control step"),
    "network_file": Variable(("network_file",), str, "file of the network"),
}

VARIABLES = {
    **{
        name.format(event): Variable(_RUNS, float, name.format(event).replace("_", " "), "s")
        for name in ("{}", "scheduled_{}", "{}_delay", "uncontrolled_{}_delay")
        for event in ("departure", "arrival")
    },
    **{f"extra_{kind}": Variable(_RUNS, float, f"{kind} disturbance", "s") for kind in Extras._fields},
    "changed_orders": Variable(_RUNS, float, "runs passed against timetable order"),
    "broken_connections": Variable(_RUNS, float, "transfers not kept"),
    "break_cost": Variable(_RUNS, float, "price of the transfers not kept", "s"),
    "step_time": Variable(("step",), int, "time of the step", "s"),
    "status": Variable(("step",), str, "status"),
    "cause": Variable(("step",), str, "cause of a fallback"),
    "seconds": Variable(("step",), float, "time that the controller took", "s"),
    "max_delay": Variable(("step",), int, "observed maximum delay", "s"),
    "total_delay": Variable(("step",), int, "total delay of the trains", "s"),
    "tier": Variable(("step",), int, "maximum delay of the reduced model", "s"),
    "plan_cost": Variable(("step",), float, "cost of the plan", "s"),
    "plan_bound": Variable(("step",), float, "lower bound on the cost of any plan", "s"),
    "plan_later_cost": Variable(("step",), float, "cost of the plan beyond the horizon", "s"),
    "rows": Variable(("step",), int, "rows of the MILPs"),
    "active_decisions": Variable(("step",), int, "active decisions"),
    "presolve_groups": Variable(("step",), int, "groups settled by the search"),
    "solver_groups": Variable(("step",), int, "groups settled by OR-Tools"),
    "tier_groups": Variable(("step",), int, "groups for which the tier lacked no path"),
    "implicit_groups": Variable(("step",), int, "groups with implicit rows"),
    "phase_seconds": Variable(("step", "phase"), float, "time by phase", "s"),
    "order_step": Variable(("order",), int, "step that gave the order"),
    "order_kind": Variable(("order",), str, "kind of order"),
    "order_first": Variable(("order",), int, "serial of the first run"),
    "order_second": Variable(("order",), int, "serial of the second run"),
    "prediction_step": Variable(("prediction",), int, "step that changed the prediction"),
    "prediction_serial": Variable(("prediction",), int, "serial of the run"),
    "predicted_departure": Variable(("prediction",), int, "predicted departure", "s"),
    "predicted_arrival": Variable(("prediction",), int, "predicted arrival", "s"),
    "incident_kind": Variable(("incident",), str, "kind of incident"),
    "incident_text": Variable(("incident",), str, "incident"),
    "incident_start": Variable(("incident",), int, "start", "s"),
    "incident_end": Variable(("incident",), int, "end", "s"),
    "incident_announced_end": Variable(("incident",), int, "announced end", "s"),
    "incident_train": Variable(("incident",), str, "held train"),
    "incident_cycle": Variable(("incident",), int, "cycle in which the held train sets out"),
    "incident_origin": Variable(("incident",), str, "one end of the track"),
    "incident_destination": Variable(("incident",), str, "other end of the track"),
    "incident_both_ways": Variable(("incident",), int, "binds both directions"),
    "incident_track": Variable(("incident",), str, "name of the track"),
    "incident_all_tracks": Variable(("incident",), int, "binds all parallel tracks"),
    "incident_extra": Variable(("incident",), int, "time added", "s"),
    "network_text": Variable(("network_file",), str, "text of the file"),
}

# A log has the format of its network. One of format 1 may lack these, since its network has no options.
OPTION_VARIABLES = {
    "departure_platform": Variable(_RUNS, str, "platform of the departure"),
    "arrival_platform": Variable(_RUNS, str, "platform of the arrival"),
    "track_used": Variable(_RUNS, str, "name of the track"),
    "wrong_way": Variable(_RUNS, float, "ran on the other direction's side"),
    "cancelled": Variable(_RUNS, float, "cancelled"),
    "vehicle_from": Variable(_RUNS, float, "serial of the run whose vehicle it took"),
    "option_cost": Variable(_RUNS, float, "price of its platforms, track or cancellation", "s"),
    "order_text": Variable(("order",), str, "order in words"),
}

# Of what the controller learnt late. Logs that earlier releases wrote lack these.
REPORT_VARIABLES = {
    "incident_known_from": Variable(("incident",), int, "when the controller learns of it", "s"),
    "dropped_step": Variable(("dropped",), int, "step whose order events had overtaken"),
    "dropped_kind": Variable(("dropped",), str, "kind of order"),
    "dropped_first": Variable(("dropped",), int, "serial of the first run"),
    "dropped_second": Variable(("dropped",), int, "serial of the second run"),
    "dropped_text": Variable(("dropped",), str, "order in words"),
}

# Of holds, and of what a control room was told. Logs that earlier releases wrote lack these too.
INSTRUCTION_VARIABLES = {
    "order_until": Variable(("order",), float, "end of a hold", "s"),
    "instruction_step": Variable(("instruction",), int, "step that gave the instruction"),
    "instruction_time": Variable(("instruction",), int, "time by which it is needed", "s"),
    "instruction_station": Variable(("instruction",), str, "name of the station"),
    "instruction_train": Variable(("instruction",), str, "train that has to act"),
    "instruction_text": Variable(("instruction",), str, "instruction in words"),
    "instruction_reverses": Variable(("instruction",), int, "changes a decision that an earlier order made"),
}

# Only a network with demand has these.
PASSENGER_VARIABLES = {
    "passenger_load": Variable(_RUNS, float, "passengers aboard"),
    "missed_feeder": Variable(("missed",), int, "serial of the run that came too late"),
    "missed_run": Variable(("missed",), int, "serial of the run that was missed"),
    "missed_passengers": Variable(("missed",), float, "passengers who missed the change"),
    "missed_delay": Variable(("missed",), float, "their summed delay at their destinations", "s"),
}
PASSENGER_ATTRIBUTES = dict.fromkeys(
    (
        *("passengers", "passenger_delay", "missed_changes", "stranded"),
        *("uncontrolled_passenger_delay", "uncontrolled_missed_changes"),
    ),
    float,
)

# These add up to the delay. Logs that earlier releases wrote lack them.
SPLIT_DELAYS = {
    f"{part}_{event}_delay": Variable(_RUNS, float, f"{words} part of the {event} delay", "s")
    for part, words in (("primary", "primary"), ("knock_on", "knock-on"))
    for event in ("departure", "arrival")
}

ATTRIBUTES = {
    **dict.fromkeys(("format", "period_s", "start_s", "end_s", "partial", "played_until_s"), int),
    **dict.fromkeys(("step_s", "horizon_s", "seed", "fallbacks"), int),
    **dict.fromkeys(("cost", "uncontrolled_cost", "wall_seconds"), float),
    **dict.fromkeys(("kind", "network", "controller", "controller_settings", "disturbances", "versions"), str),
}
