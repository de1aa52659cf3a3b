"""`railmpc reproduce`."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from railmpc.cli.console import print_json, print_table, progress_bar, say
from railmpc.cli.options import Json, Solver

Scenarios = Annotated[
    int | None, typer.Option(metavar="N", help="So many scenarios for each case. Default: the paper's 50 and 20.")
]
Out = Annotated[Path, typer.Option(metavar="FOLDER", help="Where the numbers and the three figures go.")]


def reproduce(
    scenarios: Scenarios = None, solver: Solver = None, out: Out = Path("paper-cases"), as_json: Json = False
) -> None:
    """Repeat the paper's two case studies, and draw its figures.

    The timetable is dutch-intercity, not the paper's own, which is not public.

    \b
    Example:
      railmpc reproduce --out paper-cases
    """
    from railmpc.models.errors import InputError
    from railmpc.models.saving import check_writable, replacing
    from railmpc.simulator.log.netcdf import write_dataset
    from railmpc.studies.paper import cases as paper_cases
    from railmpc.studies.paper.figures import plot_case_costs, plot_case_times
    from railmpc.studies.plots.style import new_axes, save_figure

    figures = [out / f"figure-{number}.png" for number in (1, 2, 3)]
    numbers, scenario_results = out / "numbers.json", out / "results.nc"
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}; choose another with --out") from error
    for file in (*figures, numbers, scenario_results):
        check_writable(file)
    with progress_bar("Solving") as update:
        results = paper_cases.reproduce(scenarios, solver=solver, progress=update)
    table = paper_cases.beside_the_paper(results)
    cells = table.astype(object).where(table.notna(), None)  # JSON has no NaN
    cases = {f"case_{case}": cells.loc[case].to_dict("index") for case in (1, 2)}
    answer = {**cases, "note": results.note, "solver": results.solver, "versions": json.loads(results.versions)}
    write_dataset(results, scenario_results)
    with replacing(numbers) as temporary:
        temporary.write_text(json.dumps(answer, indent=2) + "\n", encoding="utf-8")
    save_figure(plot_case_costs(results, 1, ax=new_axes()), figures[0])
    save_figure(plot_case_times(results, ax=new_axes()), figures[1])
    save_figure(plot_case_costs(results, 2, ax=new_axes()), figures[2])
    if as_json:
        print_json({**answer, "figures": list(map(str, figures))})
        return
    for case in (1, 2):
        rows = [(name, _cell(paper), _cell(ours)) for name, paper, ours in table.loc[case].itertuples()]
        print_table([f"Case study {case}", "paper", "ours"], rows)
        say()
    say(results.note)
    say(f"Saved {', '.join(file.name for file in (numbers, scenario_results, *figures))} in {out}")


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.1f}".removesuffix(".0")
