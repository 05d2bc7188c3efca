"""What to type after a run."""

import os
import shlex
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from .._model.outcomes import FLAGS
from .._results.result import Result
from .._run.driver import MOST_SCENARIOS_LISTED


def _program() -> list[str]:
    """After `make demo`, for one, the command is in a folder that is not on the PATH."""
    if shutil.which("harmoney"):
        return ["harmoney"]
    if Path(sys.argv[0]).stem == "harmoney":
        return [sys.argv[0]]
    return [sys.executable, "-m", "harmoney_fast"]


def command_line(*words: str | Path) -> str:
    plain = [os.path.join(".", w) if isinstance(w, Path) and str(w)[0] == "-" else w for w in words]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join([*_program(), *map(str, plain)])


if TYPE_CHECKING:
    import xarray as xr

_ENOUGH_CASES = 20  # with and without an outcome, to look for its causes


def _leading_output(result: Result) -> str | None:
    """The first summary that was asked for, or else one of a series that was kept."""
    summaries = [name for name, request in result.requests.items() if request.kind]
    summaries += ["debt_ratio_max"] if "debt_ratio" in result.requests else []
    return next(iter(summaries + [f"{name}_last" for name in result.requests]), None)


def _commonest_trouble(result: Result) -> list[str]:
    """As the arguments of `discover`."""
    cases = []
    for scenario, part in islice(result.by_scenario.items(), MOST_SCENARIOS_LISTED):
        counts = {name: part.counts[name] for name in (*FLAGS, "collapsed")}
        where = [f"--scenario={scenario}"] if scenario else []
        cases += [
            (count, [trouble, *where])
            for trouble, count in counts.items()
            if count and _ENOUGH_CASES <= count <= part.runs - _ENOUGH_CASES
        ]
    return max(cases, key=lambda case: case[0])[1] if cases else []


def next_steps(ds: "xr.Dataset", out: Path) -> str:
    result = Result(ds)
    output = _leading_output(result)
    steps = {"everything on one page": command_line("report", out, "-o", out.with_suffix(".html"))}
    if output and len(result.scenarios) > 1:
        steps["what each scenario changes"] = command_line("difference", out, output)
    can_rank = result.parameters != result.draws  # not where only chance varies
    if output and can_rank and ds.sizes.get("member", 1) >= 2 * _ENOUGH_CASES:
        steps["which parameters matter"] = command_line("sensitivity", out, output)
    if can_rank and (trouble := _commonest_trouble(result)):
        steps["where the trouble lies"] = command_line("discover", out, *trouble)
    width = max(map(len, steps))
    return "\n".join(["next:", *(f"  {why:<{width}}   {line}" for why, line in steps.items())])
