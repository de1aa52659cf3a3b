"""Importing the Netzgrafik-Editor's export."""

import json
from itertools import permutations

import pytest

from railmpc.models.errors import InputError
from railmpc.models.formats.network.folders import network_from_texts, network_texts
from railmpc.models.formats.netzgrafik.importing import import_netzgrafik
from railmpc.models.railway.conflicts import find_conflicts
from railmpc.models.railway.description import Connection, Headway


def section(number, trainrun, source, target, there, back):
    """`there` and `back` are minutes that count on. The ports of section 7 are 70 and 71."""
    times = zip(("sourceDeparture", "targetArrival", "targetDeparture", "sourceArrival"), there + back, strict=True)
    return {
        "id": number,
        "trainrunId": trainrun,
        "sourceNodeId": source,
        "sourcePortId": 10 * number,
        "targetNodeId": target,
        "targetPortId": 10 * number + 1,
        "travelTime": {"time": there[1] - there[0]},
        "backwardTravelTime": {"time": back[1] - back[0]},
        **{key: {"time": time % 60, "consecutiveTime": time} for key, time in times},
    }


def node(number, name, ports, transitions=(), connections=()):
    return {
        "id": number,
        "betriebspunktName": name,
        "fullName": f"{name} Hbf",
        "ports": [{"id": port} for port in ports],
        "transitions": [{"port1Id": a, "port2Id": b, "isNonStopTransit": passes} for a, b, passes in transitions],
        "connections": [{"port1Id": a, "port2Id": b} for a, b in connections],
        "connectionTime": 3,
        "trainrunCategoryHaltezeiten": {"HaltezeitA": {"no_halt": False, "haltezeit": 1.5}},
    }


def export():
    """IC1 runs A-B-C-D in odd hours, passing B; its sections are out of order, and one is drawn backwards.

    S2 runs C-E every half hour, with a connection at C to the side of IC1 that faces A.
    """
    category = {"fachCategory": "HaltezeitA", "minimalTurnaroundTime": 8, "sectionHeadway": 2}
    return {
        "nodes": [
            node(1, "A", [10]),
            node(2, "B", [11, 21], [(21, 11, True)]),
            node(3, "C", [20, 30, 40], [(20, 30, False)], [(20, 40)]),
            node(4, "D", [31]),
            node(5, "E", [41]),
        ],
        "trainrunSections": [
            section(3, 1, 3, 4, (127, 192.5), (287.5, 353)),
            section(1, 1, 1, 2, (105, 115), (365, 375)),
            section(2, 1, 3, 2, (355, 365), (115, 125)),
            section(4, 2, 3, 5, (39, 49), (71, 81)),
        ],
        "trainruns": [
            {"id": 1, "name": "1", "categoryId": 0, "frequencyId": 0, "direction": "round_trip"},
            {"id": 2, "name": "2", "categoryId": 1, "frequencyId": 1},
        ],
        "metadata": {
            "trainrunCategories": [{"id": 0, "shortName": "IC", **category}, {"id": 1, "shortName": "S", **category}],
            "trainrunFrequencies": [{"id": 0, "frequency": 120, "offset": 60}, {"id": 1, "frequency": 30, "offset": 0}],
        },
    }


def imported(tmp_path, content):
    (tmp_path / "export.json").write_text(json.dumps(content))
    result = import_netzgrafik(tmp_path / "export.json")
    assert find_conflicts(network_from_texts(network_texts(result.network))) == []
    return result


def minutes(network, train):
    calls = [call for call in network.calls if call.train == train]
    return [(c.station, *(time / 60 for time in (c.arrival, c.departure) if time is not None)) for c in calls]


def test_routes_times_and_frequencies(tmp_path):
    network = imported(tmp_path, export()).network
    assert (network.period_s, network.headway_s, len(network.runs.trains)) == (7200, 120, 2 + 8)
    assert minutes(network, "IC1a1") == [("A", 105), ("B", 115, 115), ("C", 125, 127), ("D", 192.5)]
    assert minutes(network, "IC1b1") == [("D", 47.5), ("C", 113, 115), ("B", 125, 125), ("A", 135)]
    assert [minutes(network, f"S2a{number}")[0][1] for number in (1, 2, 3, 4)] == [9, 39, 69, 99]


def test_a_node_that_all_trains_pass_is_a_halt_and_a_stop_has_its_nodes_time(tmp_path):
    network = imported(tmp_path, export()).network
    assert [station.station for station in network.stations if station.kind == "halt"] == ["B"]
    assert [call.min_dwell_s for call in network.calls[:4]] == [None, 0, 90, None]


def test_connections_hold_both_ways_and_trains_turn(tmp_path):
    network = imported(tmp_path, export()).network
    transfers = {(row.from_train, row.to_train) for row in network.connections if row.kind == "transfer"}
    assert transfers == {("IC1a1", "S2a1"), *((f"S2b{number}", "IC1b1") for number in (1, 2, 3, 4))}
    assert Connection("C", "IC1a1", "S2a1", 180, "transfer", 900) in network.connections
    turns = {row.from_train: row.to_train for row in network.connections if row.kind == "turn"}
    assert sorted(turns) == sorted(turns.values()) == sorted(network.runs.trains)
    assert (turns["S2a1"], turns["S2b1"]) == ("S2b2", "S2a2")  # 0:19 to 0:41, and 0:21 to 0:39


def test_a_one_way_line_has_no_train_back(tmp_path):
    content = export()
    content["trainruns"][1]["direction"] = "one_way"
    del content["trainrunSections"][3]["targetDeparture"]
    network = imported(tmp_path, content).network
    assert [train for train in network.runs.trains if train[0] == "S"] == ["S2a1", "S2a2", "S2a3", "S2a4"]
    assert [row.kind for row in network.connections if "S" in row.from_train + row.to_train] == ["transfer"]


def test_an_export_without_ports_gives_the_same_trains(tmp_path):
    content = export()
    expected = imported(tmp_path, content).network.calls
    content["nodes"] = [{**entry, "ports": [], "transitions": [], "connections": []} for entry in content["nodes"]]
    assert imported(tmp_path, content).network.calls == expected


def shuttle(offset=0, second_end=(200, 0), travel=20):
    """IC1 runs from A at :05 to B at :25 and back from :35 to :55, every two hours. The file has no ports."""
    content = export()
    content["nodes"] = [node(1, "A", []), {**node(2, "B", []), "positionX": second_end[0], "positionY": second_end[1]}]
    content["trainruns"].pop()
    content["trainrunSections"] = [{**section(1, 1, 1, 2, (5, 25), (35, 55)), "travelTime": {"time": travel}}]
    content["metadata"]["trainrunFrequencies"][0]["offset"] = offset
    return content


@pytest.mark.parametrize(
    ("offset", "second_end", "there", "back"),
    [
        (0, (200, 0), 5, 95),
        (60, (200, 0), 65, 35),
        (0, (-200, 100), 65, 35),  # B is on the left, so the count starts there
        (0, (-100, 200), 5, 95),  # A is on top
    ],
)
def test_the_hours_are_counted_as_in_the_editor_whatever_the_file_says(tmp_path, offset, second_end, there, back):
    result = imported(tmp_path, shuttle(offset, second_end))
    assert [minutes(result.network, train)[0][1] for train in ("IC1a1", "IC1b1")] == [there, back]
    assert "at another time than their consecutiveTime says: IC1." in result.summary()


@pytest.mark.parametrize(("travel", "arrival"), [(55, 25), (60, 85), (115, 85)])
def test_a_travel_time_adds_only_its_whole_hours(tmp_path, travel, arrival):
    result = imported(tmp_path, shuttle(travel=travel))
    assert minutes(result.network, "IC1a1")[1] == ("B", arrival)
    assert f"IC1 A–B ({arrival - 5} min, not {travel})" in result.summary()


@pytest.mark.parametrize(("name", "headway_s"), [("R", 120), ("G", 180), ("GEX", 180)])
def test_a_category_without_times_gets_the_editors(tmp_path, name, headway_s):
    content = shuttle()
    content["metadata"]["trainrunCategories"][0] = {"id": 0, "shortName": name}
    result = imported(tmp_path, content)
    assert (result.network.headway_s, [row.min_s for row in result.network.connections]) == (headway_s, [480, 480])
    assert f"3 for G and GEX: {name}." in result.summary()


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_counted_times_give_the_order_of_sections_without_ports(tmp_path, order):
    content = shuttle()
    content["nodes"].append(node(3, "C", []))
    content["trainruns"][0]["direction"] = "one_way"
    legs = [(1, 2, (5, 15)), (2, 1, (20, 30)), (1, 3, (33, 50))]
    content["trainrunSections"] = [section(place, 1, *legs[place], (0, 10)) for place in order]
    network = imported(tmp_path, content).network
    assert minutes(network, "IC1a1") == [("A", 5), ("B", 15, 20), ("A", 30, 33), ("C", 50)]


def test_a_section_from_a_node_to_itself_is_left_out_as_in_the_editor(tmp_path):
    content = shuttle()
    content["trainrunSections"].append(section(2, 1, 2, 2, (26, 28), (32, 34)))
    result = imported(tmp_path, content)
    assert minutes(result.network, "IC1a1") == [("A", 5), ("B", 25)]
    assert "left out, as in the editor: IC1 at B." in result.summary()


def test_gaps_equal_names_and_empty_lines(tmp_path):
    content = export()
    content["nodes"][2]["transitions"] = []
    content["nodes"][4]["betriebspunktName"] = " A\n"
    content["trainruns"].append({"id": 3, "name": "S9", "categoryId": 1, "frequencyId": 1})
    result = imported(tmp_path, content)
    assert set(result.network.runs.lines) == {"IC1", "IC1.2", "S2"}
    assert minutes(result.network, "S2a1") == [("C", 9), ("A.2", 19)]
    assert "No train links them: IC1, IC1.2." in result.summary() and "has their name: A.2." in result.summary()
    assert result.dropped == {"S9": "it has no sections"}


def test_a_category_with_a_longer_headway_holds_back_the_trains_behind_it(tmp_path):
    content = export()
    content["metadata"]["trainrunCategories"][0]["sectionHeadway"] = 5
    content["trainrunSections"][3] = section(4, 2, 3, 4, (14, 79.5), (100.5, 166))
    headways = imported(tmp_path, content).network.headways
    assert Headway("C", "D", "IC1a1", "S2a1", 300, 300) in headways
    assert {row.first_train for row in headways} == {"IC1a1", "IC1b1"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"targetNodeId": 5',
            '"targetNodeId": 6',
            r"export.json: trainrunSections\[3\].targetNodeId is '6', and the file",
        ),
        ('"time": 39', '"time": "x"', r"trainrunSections\[3\].sourceDeparture.time is 'x'; it must be a number"),
        ('"frequency": 30', '"frequency": 0', r"metadata.trainrunFrequencies\[1\].frequency is '0'"),
        ('"frequency": 30', '"frequency": 31', "the frequencies 31, 120 min do not repeat together within a day"),
        ('"trainruns"', '"lines"', "use the Netzgrafik-Editor's export"),
    ],
)
def test_bad_exports(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, json.loads(json.dumps(export()).replace(old, new)))


def test_the_demo_has_the_times_that_the_editor_counted(shared):
    source = shared / "data/netzgrafik/swiss-demo.json"
    content = json.loads(source.read_text(encoding="utf-8"))
    names = {entry["id"]: entry["betriebspunktName"].strip() for entry in content["nodes"]}
    frequencies = {entry["id"]: entry["frequency"] for entry in content["metadata"]["trainrunFrequencies"]}
    every = {entry["id"]: frequencies[entry["frequencyId"]] for entry in content["trainruns"]}
    expected = []
    for entry in content["trainrunSections"]:
        for a, b in (("source", "target"), ("target", "source")):
            leaves, arrives = entry[f"{a}Departure"]["consecutiveTime"], entry[f"{b}Arrival"]["consecutiveTime"]
            place = f"{names[entry[f'{a}NodeId']]}–{names[entry[f'{b}NodeId']]}"
            for shift in range(0, 120, every[entry["trainrunId"]]):
                expected.append((place, (leaves + shift) % 120 * 60, (arrives - leaves) * 60))
    network = import_netzgrafik(source).network
    runs = network.runs
    found = zip(map(runs.place_of, range(len(runs))), runs.departure, runs.arrival - runs.departure, strict=True)
    assert sorted(found) == sorted(expected)
    assert find_conflicts(network) == []
