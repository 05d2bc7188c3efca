"""What to type after a run."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from .._ensemble.progress import MOST_SCENARIOS_LISTED
from .._store.endings import count_endings, count_flags
from .._store.holdings import Holdings
from .shell import command_line

if TYPE_CHECKING:
    import xarray as xr

_ENOUGH_CASES = 20  # with and without an outcome, to look for its causes


def _leading_output(held: Holdings) -> str | None:
    """The first summary that was asked for, or else one of a series that was kept."""
    summaries = [name for name, request in held.requests.items() if request.kind]
    summaries += ["debt_ratio_max"] * ("debt_ratio" in held.requests)
    return next(iter(summaries + [f"{name}_last" for name in held.requests]), None)


def _commonest_trouble(held: Holdings) -> list[str]:
    """As the arguments of `discover`."""
    cases = []
    for scenario, part in islice(held.by_scenario(), MOST_SCENARIOS_LISTED):
        counts = count_flags(part) | {"collapsed": count_endings(part)["collapsed"]}
        where = [f"--scenario={scenario}"] if scenario else []
        cases += [
            (count, [trouble, *where])
            for trouble, count in counts.items()
            if count and _ENOUGH_CASES <= count <= part.runs - _ENOUGH_CASES
        ]
    return max(cases, key=lambda case: case[0])[1] if cases else []


def next_steps(ds: "xr.Dataset", out: Path) -> str:
    held = Holdings(ds)
    output = _leading_output(held)
    steps = {"everything on one page": command_line("report", out, "-o", out.with_suffix(".html"))}
    if output and len(held.scenarios) > 1:
        steps["what each scenario changes"] = command_line("difference", out, output)
    if output and ds.sizes.get("member", 1) >= 2 * _ENOUGH_CASES:
        steps["which parameters matter"] = command_line("sensitivity", out, output)
    if trouble := _commonest_trouble(held):
        steps["where the trouble lies"] = command_line("discover", out, *trouble)
    width = max(map(len, steps))
    return "\n".join(["next:", *(f"  {why:<{width}}   {line}" for why, line in steps.items())])
