"""Run a checked study from start to end: its store, its workers, its progress and its Dataset."""

import sys
import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import InputError, counted
from .._model.outcomes import ADVERSE, FLAGS, IN_DOUBLE, OUTCOMES, STATUSES
from .._results.outcomes import counts_in_words
from .._results.result import Result
from .._results.stored import open_result
from .._storage import capacity, files
from .._storage.memory import MemoryStore
from .._study.options import Keywords, Role, with_defaults
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .checks import warn_of_gaps, warn_of_overflow, warn_of_rounding, warn_of_switches
from .evaluator import LANE_MULTIPLE, Earlier, fill, plan_blocks
from .workers import Workers

if TYPE_CHECKING:
    import xarray as xr

MOST_SCENARIOS_LISTED = 20
_OF_MEMBERS = "{percentage:3.0f}%|{bar}| {n:,}/{total:,}, {rate_fmt}, {remaining} left{postfix}"


def is_watched() -> bool:
    """Whether a person sees standard error: a terminal or a notebook, not a pipe."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A bar, where one is to be shown."""

    def __init__(self, shown: bool, total: int, done: int = 0, layout: str = _OF_MEMBERS) -> None:
        self.done, self._bar = done, None
        if shown:
            from tqdm import tqdm

            looks = {
                "unit": " members",
                "unit_scale": True,
                "smoothing": 0.05,
                "dynamic_ncols": True,
            }
            self._bar = tqdm(total=total, initial=done, bar_format=layout, **looks)

    def advance(self, steps: int, remark: str) -> None:
        self.done += steps
        if self._bar is not None:
            self._bar.set_postfix_str(remark, refresh=False)
            self._bar.update(steps)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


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
        if IN_DOUBLE in self.ds and IN_DOUBLE not in result.requests:
            count = np.count_nonzero(self.ds[IN_DOUBLE].values)
            lines += [f"{count:,} were beyond single precision, and solved in double"] * bool(count)
        speed = f"{self.solved / self.seconds:,.0f} members per second ({self.seconds:.1f} s)"
        earlier = self.ds.status.size - self.solved
        lines.append(speed + (f"; resumed with {earlier:,} already done" if earlier else ""))
        return "\n".join([*lines, f"wrote {self.out}"] if self.out else lines)


if TYPE_CHECKING:
    from .._storage.stream import FileStore


class RunOptions(NamedTuple):
    """How and where to run."""

    n_jobs: int
    out: Path | None
    overwrite: bool
    compress: bool
    progress: bool


def _check_result_file(given: object) -> Path:
    path = files.check_output(given, overwrite=True)
    is_begun = files.partial_folder(path).exists()  # earlier releases took any name
    if files.promises_other(path, files.NETCDF) and not is_begun:
        raise InputError(
            f"cannot write {path}: the result is a NetCDF file, so end its name in .nc. For a "
            "table, give that file to `harmoney export` (hf.to_csv)"
        )
    return path


def check_options(given: Keywords) -> RunOptions:
    """Whether an existing output is in the way is left to the caller."""
    options = with_defaults(Role.RUN, given)
    if options["out"] is not None:
        options["out"] = _check_result_file(options["out"])
    if options["progress"] is None:
        options["progress"] = is_watched()
    return RunOptions(**options)


def check_room(study: Study, options: RunOptions) -> None:
    """Refuse a run that memory or the disk cannot hold, or whose output is in the way."""
    out = options.out
    if out is not None and not files.partial_folder(out).exists():  # else the store decides
        files.check_output(out, options.overwrite)
        capacity.check_disk(study, out.parent, options.compress)
    capacity.check_memory(study, copies=int(out is None))


def _fill(
    store: "MemoryStore | FileStore", workers: Workers, shown: bool, old: Earlier | None
) -> tuple[int, float]:
    """Solve the blocks that the store lacks. Return how many members, and when that began."""
    from .members import load_kernel

    study = store.study
    if workers.are_local:  # before the bar and the clock
        inputs = study.inputs(study.scenarios[0], store.sample[:1], slice(1))
        load_kernel(study.solving, inputs, study.design.members)
    spans = (store.blocks.locate(block)[1] for block in store.done)
    earlier, started = sum(span.stop - span.start for span in spans), time.perf_counter()
    failed = sum(store.done.values())

    def advance(members: int, failures: int) -> None:
        nonlocal failed
        failed += failures
        progress.advance(members, f"{failed:,} failed")

    with closing(Progress(shown, study.runs, earlier)) as progress:
        fill(store, workers, advance, earlier=old)
    copied = old.members * len(study.scenarios) if old else 0
    return study.runs - max(earlier, copied), started


def run(
    study: Study, given: Keywords, announce: bool = True, earlier: Earlier | None = None
) -> Run:
    """`given` are the options of running. `announce` ends a visible run with a summary."""
    options = check_options(given)
    check_room(study, options)
    n_jobs, out, overwrite, compress, shown = options
    workers = Workers(n_jobs, is_small=study.runs <= LANE_MULTIPLE)
    if out is None:
        study = with_seed(study)
        sample = draw_sample(study)
        memory = MemoryStore(study, sample, plan_blocks(workers, study, sample))
        solved, started = _fill(memory, workers, shown, earlier)
        ds = memory.finish()
    else:
        from .._storage.stream import FileStore

        with FileStore(study, out, overwrite, compress, partial(plan_blocks, workers)) as store:
            solved, started = _fill(store, workers, shown, earlier)
            store.finish()
            ds, study, sample = open_result(out), store.study, store.sample
    done = Run(ds, out, solved, time.perf_counter() - started)
    warn_of_gaps(study, ds)
    warn_of_switches(study, ds)
    warn_of_overflow(study, ds)
    warn_of_rounding(study, sample, ds)
    if shown and announce:
        print(done.summary(), file=sys.stderr)
    return done
