"""A study's answer, from costs that are made up so that it can be worked out on paper."""

import numpy as np
import xarray as xr

from railmpc.studies.report.verdict import verdict


def study(minutes, between="controller", inner=("seed",), **others):
    dims = (between, *inner)
    measures = {"cost": list(minutes.values()), **others}
    return xr.Dataset({name: (dims, 60.0 * np.array(one)) for name, one in measures.items()}, {between: list(minutes)})


def test_the_best_its_saving_and_a_clear_lead():
    # The leads are 9, 10 and 11. Their standard error is 0.577, and Student's factor 4.303.
    assert verdict(study({"timetable": [100] * 3, "fcfs": [89, 90, 91], "mpc": [80] * 3})) == (
        "mpc is best, with a mean cost of 80 min, which is 20.0% less than timetable. Its lead over fcfs, the next "
        "best, is 10 min, with a 95% interval from 7.5 min to 12.5 min over 3 seeds, so the lead is clear."
    )


def test_a_lead_that_is_not_sure():
    assert verdict(study({"a": [10, 20], "b": [15, 19]})).endswith("so it may be chance.")
    assert verdict(study({"a": [10], "b": [15]})).endswith("one seed cannot tell that from chance.")
    assert "differ on only 1 of 3 seeds" in verdict(study({"a": [10, 5, 5], "b": [15, 5, 5]}))
    assert verdict(study({"a": [9, 9], "b": [5, 5], "c": [5, 5]})).endswith("It ties with c on every seed.")
    assert verdict(study({"a": [9, 7], "b": [9, 7]})).startswith("There is nothing to choose between a and b")


def test_hindsight_is_no_choice_and_one_controller_stands_against_no_control():
    both = study({"mpc": [8], "hindsight": [5]}, bound=[[np.nan], [5]], uncontrolled_cost=[[10], [10]])
    assert verdict(both).startswith(
        "mpc is best of those that do not know the future, with a mean cost of 8 min, which is 20.0% less than no "
        "control."
    )


def test_a_sweep_is_averaged_over_the_cases_that_all_could_play():
    swept = study({"a": [[10], [30], [1]], "b": [[12], [20], [np.nan]]}, inner=("share", "seed"))
    assert "b is best, with a mean cost of 16 min" in verdict(swept) and "2 cases of which it wins 1" in verdict(swept)


def test_a_timetable_does_not_win_by_having_fewer_trains():
    networks = study({"full": [10], "thin": [6]}, "network", shared_cost=[[5], [6]])
    assert verdict(networks).startswith("full is best, with a mean cost of the shared trains of 5 min")
