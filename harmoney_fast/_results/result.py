"""The one door from a Dataset to whatever analyses it or runs it again.

Users slice, mask, join and extend results, and xarray carries the attributes along unchanged. So
the attributes are a claim, and which members, parameters, times, scenarios and settings a Dataset
holds is worked out here from its data.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.definition import HARMONEY
from .._model.outcomes import OK
from .._model.summaries import SUMMARIES, Request, parse_request
from .._study.members import Members
from .._study.study import EXPLICIT, Design
from .masks import is_present, per_run, unmasked
from .stored import opened, stored_origins, stored_study

if TYPE_CHECKING:
    import xarray as xr

AXES = ("scenario", "member", "time")


def _stored_requests(study: dict[str, Any]) -> dict[str, Request]:
    """What each stored output is. The model may be a user's, so only the names can tell."""
    known = {*HARMONEY.series, *dict(study.get("formulas") or {})}
    requests = {}
    for name in map(str, study.get("outputs", ())):
        stems = {name.removesuffix(f"_{kind}") for kind in SUMMARIES} | {name.rpartition("_at_")[0]}
        request = parse_request(name, known) or parse_request(name, stems - {name, ""})
        requests[name] = request or Request(name)
    return requests


class Result:
    """What a result holds. `ds` is its Dataset without what was masked, and in order of time."""

    def __init__(self, given: "xr.Dataset") -> None:
        self.given = given
        self.study = stored_study(given)
        self.requests = _stored_requests(self.study)
        series = [name for name, request in self.requests.items() if request.kind is None]
        self.ds, self.kept = unmasked(given, series)

    def require_ensemble(self, purpose: str) -> None:
        if "member" in self.ds.coords and self.ds.member.dims not in ((), ("member",)):
            raise InputError(
                f"{purpose} needs the dimension member; restore it with "
                f'ds.swap_dims({self.ds.member.dims[0]}="member")'
            )
        self.require_plain(purpose)
        if "member" not in self.ds.status.dims:
            raise InputError(f"{purpose} needs an ensemble with members, not a single run")

    def require_plain(self, purpose: str, values: "xr.DataArray | None" = None) -> None:
        for dim in (self.ds.status if values is None else values).dims:
            if dim not in AXES:
                raise InputError(
                    f"{purpose} takes members, scenarios and times, and this also has the "
                    f"dimension {dim}; select one first, as in .isel({dim}=0)"
                )

    # Members

    @property
    def runs(self) -> int:
        """How many there are, in all scenarios together."""
        return int(np.count_nonzero(~np.isnan(per_run(self.ds, self.ds.status))))

    @property
    def ended_early(self) -> int:
        """How many runs ended before the last time that is held."""
        early = per_run(self.ds, self.ds.status) > OK
        if self.is_cut_in_time:
            early = early & (per_run(self.ds, self.ds.t_stop) <= self.ds.time.values.max())
        return int(early.sum())

    @cached_property
    def parameters(self) -> list[str]:
        """What was varied, and any input of the model that the user added as a coordinate."""
        names = list(self.study["vary"])
        if missing := [name for name in names if name not in self.ds.variables]:
            raise InputError(
                f"this result has lost the coordinates {', '.join(missing)}; analyses need each "
                "varied parameter under its own name"
            )
        added = (str(name) for name, values in self.ds.coords.items() if "member" in values.dims)
        return names + [name for name in added if name in HARMONEY.inputs and name not in names]

    @cached_property
    def sample(self) -> NDArray[np.float64]:
        """The parameters as (member, parameter)."""
        sample = np.empty((self.ds.sizes.get("member", 1), len(self.parameters)), order="F")
        for column, name in enumerate(self.parameters):
            values = self.ds[name].astype(float)
            others = [dim for dim in values.dims if dim != "member"]
            if others and (values.max(others) > values.min(others)).any():
                raise InputError(
                    f"{name} differs along {others[0]}, so these are not the same members; "
                    f"select one first, as in .isel({others[0]}=0)"
                )
            sample[:, column] = (values.max(others) if others else values).values
            if np.isnan(sample[:, column]).any():
                raise InputError(
                    f"some members have no value of {name}, as after joining runs that varied "
                    "different parameters; analyse each run by itself"
                )
        return sample

    @cached_property
    def design(self) -> Design:
        """The shape of the design that was run, without its distributions."""
        study = self.study
        factors = dict.fromkeys(study["vary"])
        return Design(
            study["design"], study["n"], factors, None, study["second_order"], study["groups"]
        )

    @property
    def members_drawn(self) -> int:
        if self.design.kind != "grid":
            return self.design.members
        specs = self.study["vary"].values()
        return math.prod(len(s["values"]) if "values" in s else self.design.n for s in specs)

    @property
    def has_all_members(self) -> bool:
        """Whether they are those of the design, in its order."""
        return "member" in self.ds.dims and np.array_equal(
            self.ds.member.values, np.arange(self.members_drawn)
        )

    @property
    def is_fit(self) -> bool:
        return "log_likelihood" in self.ds.variables

    # Times

    @cached_property
    def is_cut_in_time(self) -> bool:
        """Whether it holds other times than the run's. Counting from another year is no cut."""
        if "time" not in self.ds.coords:
            return False
        time, t_end, dt = np.ravel(self.ds.time.values), self.study["t_end"], self.study["dt"]
        if time.dtype.kind not in "fiu" or len(time) != max(1, math.ceil(t_end / dt - 1e-9)) + 1:
            return True
        grid = np.append(np.arange(len(time) - 1) * dt, t_end)
        return not np.allclose(time - time[0], grid, rtol=1e-6, atol=1e-6 * dt)

    # Scenarios

    @property
    def scenarios(self) -> list[str]:
        """Their names. There is none where the Dataset no longer says which one it holds."""
        if "scenario" in self.ds.coords:
            return list(dict.fromkeys(map(str, np.ravel(self.ds.scenario.values))))
        if len(self.scenarios_run) == 1:
            return self.scenarios_run
        return [name for name, origin in self._recorded.items() if {origin} == self.origins][:1]

    @property
    def scenarios_run(self) -> list[str]:
        stored = self.study["scenario"]
        return [stored] if isinstance(stored, str) else list(stored)

    def by_scenario(self) -> Iterator[tuple[str | None, "Result"]]:
        """Each scenario's part. The name is None without that dimension."""
        if "scenario" not in self.ds.dims:
            yield None, self
            return
        if len(self.scenarios) < self.ds.sizes["scenario"]:
            raise InputError(
                "each scenario needs a name of its own, as in "
                'ds.assign_coords(scenario=["first", "second"])'
            )
        for position, name in enumerate(self.scenarios):
            yield name, Result(self.ds.isel(scenario=position))

    # Settings

    @property
    def origins(self) -> set[float]:
        """A number for each set of settings among the runs. It is NaN for those that have none."""
        if "origin" not in self.ds.variables:
            return set()
        origin, result = self.ds.origin.astype(float), is_present(self.ds)
        found = np.unique(
            origin.broadcast_like(result).transpose(*result.dims, ...).values[result.values]
        )
        return set(found.tolist())

    @cached_property
    def _recorded(self) -> dict[str, float]:
        """The origin of each scenario that the attributes tell of. Format 1 has none."""
        return {name: float(origin) for name, origin in stored_origins(self.ds).items()}

    @property
    def has_other_settings(self) -> bool:
        """Whether some members were made with other settings than the attributes tell of."""
        if not self._recorded:  # format 1, in front of a later result or alone
            return any(not math.isnan(origin) for origin in self.origins)
        if self.origins - {*self._recorded.values()}:
            return True
        return any(
            part.origins - {self._recorded[name]}
            for _, part in self.by_scenario()
            for name in part.scenarios
            if name in self._recorded
        )

    def require_own_settings(self, purpose: str) -> None:
        if self.has_other_settings:
            raise InputError(
                f"{purpose} needs the settings of the run, and this Dataset has members that were "
                "made with other settings than those it records: joining results keeps only the "
                "first one's. Pass the result that these members came from"
            )
        unknown = [name for name in self.scenarios if name not in self.scenarios_run]
        is_renamed = len(self.scenarios_run) == len(self.scenarios) == 1 and bool(self.origins)
        if not self.scenarios or (unknown and not is_renamed):
            raise InputError(
                f"{purpose} needs the settings of the run, and this Dataset no longer says which "
                f"of its scenarios ({', '.join(self.scenarios_run)}) it holds"
            )


@contextmanager
def reading(source: object) -> Iterator[Result]:
    """What is in an argument that is a Dataset or a path."""
    with opened(source) as ds:
        yield Result(ds)


class Rerun(NamedTuple):
    keywords: dict[str, Any]  # of the study, with all its scenarios
    sample: NDArray[np.float64]  # (member, parameter)
    scenarios: list[str]  # those of the study that are held, in their order in the Dataset


def as_table(result: Result, rows: slice | NDArray[np.intp] = slice(None)) -> dict[str, Any]:
    """The keywords of the stored study, with these members in place of its design."""
    sample = result.sample[rows]
    table = Members(result.parameters, sample, "member", range(len(sample)))
    design: dict[str, Any] = {
        "vary": table,
        "n": None,
        "design": EXPLICIT,
        "second_order": False,
        "groups": {},
    }
    return result.study | design


def to_rerun(ds: "xr.Dataset") -> Rerun:
    """What to run for exactly the members and scenarios that a result holds."""
    result = Result(ds)
    result.require_plain("running it again")
    result.require_own_settings("running it again")
    if "member" in result.ds.dims and not result.origins:
        labels = result.ds.member.values
        if len(np.unique(labels)) < len(labels) or (len(labels) > 1 and not result.parameters):
            raise InputError(
                "this result joins several runs and records only the first one's settings; "
                "run each of them again by itself"
            )
    keeps_design = result.has_all_members and result.parameters == list(result.study["vary"])
    keywords = (
        dict(result.study) if keeps_design and result.design.kind != EXPLICIT else as_table(result)
    )
    names = [
        name for name in result.scenarios if name in result.scenarios_run
    ] or result.scenarios_run
    return Rerun(keywords, result.sample, names)
