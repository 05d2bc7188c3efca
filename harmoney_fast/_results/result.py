"""`Result`: the one door from a Dataset to whatever analyses it or runs it again.

Users slice, mask, join and extend results, and xarray carries the attributes along unchanged. So
the attributes are a claim, and which members, parameters, times, scenarios and settings a Dataset
holds is worked out here from its data.
"""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._model.outcomes import OK, OUTCOMES
from .._model.summaries import Request
from .._storage.kinds import MEMBERS, Kind, kind_of
from .._storage.schema import EDITED, SAMPLE_DIGEST, digest_of_drawn
from .._study.members import YEAR_ZERO
from .._study.study import Study
from .._study.time_axis import TimeAxis
from .masks import is_present, per_run, unmasked
from .observed import per_member
from .outcomes import count_outcomes, outcome_of
from .stored import opened, stored_origins, stored_study

if TYPE_CHECKING:
    import xarray as xr

AXES = ("scenario", "member", "time")
CALENDAR_YEARS = "calendar_years"  # the attribute with the first and the last, after `calendar`


class Result:
    """What a Dataset holds, worked out once for each call.

    `ds` is the Dataset without what was masked, and in order of time. `study` is what its
    attributes say was run, and `model` has the tables of that study's model, but no equations.
    """

    def __init__(self, given: "xr.Dataset", study: Study | None = None) -> None:
        self.given, self.study = given, study or stored_study(given)
        self.design, self.requests = self.study.design, self.study.solving.requests
        self.model = self.study.solving.model
        self.kind = kind_of(given) or Kind.ENSEMBLE
        self.ds, self.kept = unmasked(given, self.study.solving.series)
        self.summaries: dict[Request, xr.DataArray] = {}  # that have been derived from series
        self._outcomes: dict[str, xr.DataArray | None] = {}

    def select(self, **places: Any) -> "Result":
        """Take a part by position, along those of the dimensions that it has."""
        return Result(self.ds.isel(places, missing_dims="ignore"), self.study)

    def require_ensemble(self, purpose: str) -> None:
        if "member" in self.ds.coords and self.ds.member.dims not in ((), ("member",)):
            raise InputError(
                f"{purpose} needs the dimension member; restore it with "
                f'ds.swap_dims({self.ds.member.dims[0]}="member")'
            )
        self.require_plain(purpose)
        if "member" not in self.ds.status.dims:
            one = "the steady state of one" if self.kind is Kind.STEADY_STATE else "a single run"
            raise InputError(
                f"{purpose} needs an ensemble with members, not {one}; hf.summary and hf.to_csv "
                "take that"
            )

    def require_plain(self, purpose: str, values: "xr.DataArray | None" = None) -> None:
        for dim in (self.ds.status if values is None else values).dims:
            if dim not in AXES:
                raise InputError(
                    f"{purpose} takes members, scenarios and times, and this also has the "
                    f"dimension {dim}; select one first, as in .isel({dim}=0)"
                )

    # Members

    @cached_property
    def parameters(self) -> list[str]:
        """What was varied, and any input of the model that the user added as a coordinate."""
        names = list(self.design.factors)
        if missing := [name for name in names if name not in self.ds.variables]:
            raise InputError(
                f"this result has lost the coordinates {', '.join(missing)}; analyses need each "
                "varied parameter under its own name"
            )
        added = (str(name) for name, values in self.ds.coords.items() if "member" in values.dims)
        return names + [name for name in added if name in self.model.inputs and name not in names]

    @cached_property
    def draws(self) -> list[str]:
        """Those of the parameters that only pick a path of noise: their order means nothing."""
        known = self.study.factors
        return [name for name in self.parameters if name in known and known[name].is_draw]

    def per_member(self, name: str) -> Array:
        """The one value that each member has of a parameter."""
        values = self.ds[name]
        if values.dtype.kind not in "fiubO":
            raise InputError(f"{name} does not hold numbers")
        values = values.astype(float)
        others = [dim for dim in values.dims if dim != "member"]
        if others and (values.max(others) > values.min(others)).any():
            raise InputError(
                f"{name} differs along {others[0]}, so these are not the same members; "
                f"select one first, as in .isel({others[0]}=0)"
            )
        column = (values.max(others) if others else values).values
        if np.isnan(column).any():
            raise InputError(
                f"some members have no value of {name}, as after joining runs that varied "
                "different parameters; analyse each run by itself"
            )
        return np.broadcast_to(column, self.ds.sizes.get("member", 1))

    @cached_property
    def sample(self) -> Array:
        """The parameters as (member, parameter)."""
        sample = np.empty((self.ds.sizes.get("member", 1), len(self.parameters)), order="F")
        for column, name in enumerate(self.parameters):
            sample[:, column] = self.per_member(name)
        return sample

    @property
    def has_all_members(self) -> bool:
        """Whether they are those of the design, in its order."""
        return "member" in self.ds.dims and np.array_equal(
            self.ds.member.values, np.arange(self.design.members)
        )

    @property
    def has_edited_members(self) -> bool:
        """Whether some values are known not to be those that the design drew.

        Of a part of the members, or before format 4, the digest cannot tell.
        """
        digest = self.ds.attrs.get(SAMPLE_DIGEST)
        if digest is None or not self.has_all_members:
            return digest == EDITED
        return bool(digest != digest_of_drawn(self.sample[:, : len(self.design.factors)]))

    @property
    def is_fit(self) -> bool:
        """Whether it is a fit, and still holds what makes it one."""
        return self.kind is Kind.FIT and "log_likelihood" in self.ds.variables

    # Outcomes

    @cached_property
    def runs(self) -> int:
        """How many there are, in all scenarios together."""
        return int(np.count_nonzero(~np.isnan(per_run(self.ds, self.ds.status))))

    @cached_property
    def ended_early(self) -> int:
        """How many runs ended before the last time that is held."""
        early = per_run(self.ds, self.ds.status) > OK
        if self.time_axis.is_cut or (self.time_axis.is_calendar and "time" in self.ds.coords):
            early = early & (per_run(self.ds, self.ds.t_stop) <= self.ds.time.values.max())
        return int(early.sum())

    def outcome(self, name: str) -> "xr.DataArray | None":
        """Whether each member had one of the OUTCOMES. None if the result cannot tell."""
        if name not in self._outcomes:
            self._outcomes[name] = outcome_of(self.ds, name, self.time_axis.is_cut)
        return self._outcomes[name]

    @cached_property
    def counts(self) -> dict[str, int | None]:
        """How many runs had each outcome, and how many are `sound`. None stands for unknown."""
        return count_outcomes(self.ds, {name: self.outcome(name) for name in OUTCOMES})

    # Times

    @cached_property
    def time_axis(self) -> TimeAxis:
        """What its times mean, whatever the user has done to them."""
        ds = self.ds
        year_zero = None
        if YEAR_ZERO in ds.variables:
            year_zero = per_member(ds[YEAR_ZERO], ds.sizes.get("member", 1))
        axis = TimeAxis(self.study.solving.times, year_zero)
        time = ds.time.values if "time" in ds.coords else None
        if CALENDAR_YEARS in ds.attrs:
            first, last = ds.attrs[CALENDAR_YEARS]
            return axis.in_calendar_years(first, last, None if time is None else time.size)
        return axis if time is None else axis.as_held(time)

    # Scenarios

    @cached_property
    def scenarios(self) -> list[str]:
        """Their names. There is none where the Dataset no longer says which one it holds."""
        if "scenario" in self.ds.coords:
            return list(dict.fromkeys(map(str, np.ravel(self.ds.scenario.values))))
        if len(self.study.scenarios) == 1:
            return list(self.study.scenarios)
        return [name for name, origin in self._recorded.items() if {origin} == self.origins][:1]

    @cached_property
    def by_scenario(self) -> dict[str | None, "Result"]:
        """Each scenario's part. The name is None without that dimension."""
        if "scenario" not in self.ds.dims:
            return {None: self}
        if len(self.scenarios) < self.ds.sizes["scenario"]:
            raise InputError(
                "each scenario needs a name of its own, as in "
                'ds.assign_coords(scenario=["first", "second"])'
            )
        return {name: self.select(scenario=place) for place, name in enumerate(self.scenarios)}

    def as_run(self, scenario: str) -> str:
        """The study's name of a scenario. The only one may have been renamed."""
        return scenario if scenario in self.study.scenarios else self.study.scenarios[0]

    # Settings

    def idle_in(self, scenarios: list[str], formula: str) -> list[str]:
        """The varied parameters that can affect a formula in none of these scenarios."""
        if not scenarios or self.has_other_settings or {*scenarios} - {*self.study.scenarios}:
            return []
        texts = " ".join([formula, *dict(self.study.solving.formulas).values()])
        idle = set.intersection(*(set(self.study.idle_in(name)) for name in scenarios))
        idle -= set(re.findall(r"\w+", texts))
        return [name for name in self.parameters if name in idle and idle != {*self.parameters}]

    @cached_property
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

    @cached_property
    def has_other_settings(self) -> bool:
        """Whether some members were made with other settings than the attributes tell of."""
        if not self._recorded:  # format 1, in front of a later result or alone
            return any(not math.isnan(origin) for origin in self.origins)
        if self.origins - {*self._recorded.values()}:
            return True
        return any(
            part.origins - {self._recorded[name]}
            for _, part in self.by_scenario.items()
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
        unknown = [name for name in self.scenarios if name not in self.study.scenarios]
        is_renamed = len(self.study.scenarios) == len(self.scenarios) == 1 and bool(self.origins)
        if not self.scenarios or (unknown and not is_renamed):
            raise InputError(
                f"{purpose} needs the settings of the run, and this Dataset no longer says which "
                f"of its scenarios ({', '.join(self.study.scenarios)}) it holds"
            )


@contextmanager
def reading(source: object, takes: Collection[Kind] = MEMBERS) -> Iterator[Result]:
    """The Result of an argument that is a Dataset or a path, if it is of these kinds."""
    if isinstance(source, Result):
        yield source
    else:
        with opened(source, takes) as ds:
            yield Result(ds)
