"""What a run tells the user: a progress bar while it lasts, and a few lines when it ends."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._diagnostics import warn
from .._errors import counted
from .._model.outcomes import ADVERSE, FLAGS, OK, OUTCOMES, STATUSES
from .._results.outcomes import counts_in_words
from .._results.result import Result
from .._study.study import Study

if TYPE_CHECKING:
    import xarray as xr

MOST_SCENARIOS_LISTED = 20
_VALUES_SEARCHED = 250_000  # of an output, for gaps: a result may be larger than memory


def is_watched() -> bool:
    """Whether a person sees standard error: a terminal or a notebook, not a pipe."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    def __init__(self, shown: bool, total: int, done: int, failures: int) -> None:
        self._failures = failures
        self._bar: Any = None
        if shown:
            from tqdm import tqdm

            layout = (
                "{percentage:3.0f}%|{bar}| {n:,}/{total:,}, {rate_fmt}, {remaining} left{postfix}"
            )
            self._bar = tqdm(
                total=total,
                initial=done,
                unit=" members",
                unit_scale=True,
                bar_format=layout,
                postfix=f"{failures:,} failed",
                smoothing=0.05,
                dynamic_ncols=True,
            )

    def advance(self, members: int, failures: int) -> None:
        self._failures += failures
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._failures:,} failed", refresh=False)
            self._bar.update(members)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def warn_of_gaps(study: Study, ds: "xr.Dataset") -> None:
    """A user's state or output that the economy does not depend on fails without ending a run."""
    solving, gaps = study.solving, []
    if solving.model.is_default:
        return
    for name, request in solving.requests.items():
        if request.series not in solving.model.own_outputs:
            continue
        values, status = ds.variables[name], ds.variables["status"]
        if "member" in status.dims:
            some = {"member": slice(max(1, _VALUES_SEARCHED * ds.sizes["member"] // values.size))}
            values, status = values.isel(some), status.isel(some)
        missing = np.isnan(values.values).reshape(*status.shape, -1).any(axis=-1)
        if count := np.count_nonzero(missing & (status.values == OK)):
            first = "the first " * (status.size < study.runs)
            gaps.append(f"{name} in {count:,} of {first}{status.size:,}")
    if gaps:
        warn(
            "missing-values",
            f"some runs that reached the end have NaN: {', '.join(gaps[:5])}. An equation of "
            "yours gave no number, or a state grew without bound or moved too fast to follow",
        )


def describe_outcomes(result: Result) -> str:
    """A line for each thing that can go wrong. A member can be in several."""
    counts = result.counts
    causes = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES[1:])
    words = {"sound": "reached the end with none of the troubles below"}
    for name in ADVERSE:
        meaning = f"{name}: {OUTCOMES[name].meaning}" if name in FLAGS else OUTCOMES[name].meaning
        words[name] = f"{OUTCOMES[name].verb} ({causes if name == 'failed' else meaning})"
    written = {name: "unknown" if counts[name] is None else f"{counts[name]:,}" for name in words}
    width = max(map(len, written.values()))
    total = counted(result.runs, "member")
    if len(result.scenarios) > 1:
        total += f" in {len(result.scenarios)} scenarios"
    if sum(counts[name] or 0 for name in ADVERSE) > result.runs - (counts["sound"] or 0):
        total += " (one can have several troubles)"
    return "\n".join([f"{total}:", *(f"  {written[k]:>{width}} {words[k]}" for k in words)])


def outcomes_by_scenario(result: Result) -> list[str]:
    """A total would hide in which scenario things go wrong."""
    if not 1 < len(result.scenarios) <= MOST_SCENARIOS_LISTED:
        return []
    lines, width = ["by scenario:"], max(map(len, result.scenarios)) + 1
    for name, part in result.by_scenario.items():
        counts = {flag: part.counts[flag] for flag in FLAGS} | {"failed": part.ended_early}
        lines.append(f"  {f'{name}:':<{width}} of {part.runs:,}, {counts_in_words(counts)}")
    return lines


@dataclass(frozen=True)
class Run:
    ds: "xr.Dataset"
    out: Path | None
    solved: int  # in this call: fewer than all, where it resumed
    seconds: float

    def summary(self) -> str:
        lines = [describe_outcomes(result := Result(self.ds)), *outcomes_by_scenario(result)]
        speed = f"{self.solved / self.seconds:,.0f} members per second ({self.seconds:.1f} s)"
        earlier = self.ds.status.size - self.solved
        lines.append(speed + (f"; resumed with {earlier:,} already done" if earlier else ""))
        return "\n".join(lines + [f"wrote {self.out}"] * (self.out is not None))
