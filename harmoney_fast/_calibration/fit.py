"""What a fit adds to an ordinary result, and how that is read back.

The additions are coordinates, so that `where` and arithmetic leave their shapes alone.
"""

import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array, Mask
from .._errors import InputError
from .._results.result import Result, reading
from .._storage.kinds import FIT_RECORD, Kind, identity, wrong_kind
from .._study.members import YEAR, observed_name
from .._study.options import Keywords
from .likelihood import ErrorDraw
from .problem import FIT_ORIGIN, PARTS, Problem, Target
from .smc.sampler import Population

# Where a prior's quantiles are recorded: a file then needs neither the model nor SciPy's object.
PRIOR_SHARES = np.concatenate([[1e-4, 1e-3, 0.01], np.linspace(0.025, 0.975, 39), [0.99, 0.999]])
PRIOR_SHARES = np.append(PRIOR_SHARES, 1 - 1e-4)


class Prior(NamedTuple):
    low: float
    high: float
    quantiles: list[float]  # at PRIOR_SHARES
    levels: list[float]  # of a prior that lists its values


@dataclass(frozen=True, eq=False)
class FittedSeries:
    name: str
    label: str
    unit: str
    credits: list[str]
    is_logged: bool
    stated_scale: float | None
    stated_error: float | None
    observed: Array  # over the fit's years, NaN where there is none
    fitted: Array  # (member, year), in the data's unit
    scale: Array
    error: Array
    correlation: Array


def years_of(problem: Problem) -> Array:
    """Those observed, and the whole years between them."""
    observed = np.concatenate([target.observed.years for target in problem.targets])
    judged = observed[observed >= problem.since]
    between = np.arange(math.ceil(judged.min()), judged.max())
    return np.union1d(observed, between if len(between) <= 1000 else [])


def _priors(problem: Problem) -> dict[str, Prior]:
    priors = {}
    for name, prior in problem.study.design.factors.items():
        assert prior is not None
        quantiles = np.asarray(prior.quantile(PRIOR_SHARES), float).tolist()
        priors[name] = Prior(prior.low, prior.high, quantiles, prior.spec.get("values", []))
    if problem.estimates_year_zero:
        low, high = problem.year_zero
        priors["year_zero"] = Prior(low, high, (low + PRIOR_SHARES * (high - low)).tolist(), [])
    return priors


def _record(problem: Problem, population: Population) -> dict[str, Any]:
    study = problem.study.to_dict()
    series = {
        target.name: {
            "label": target.label,
            "unit": target.observed.unit,
            "credits": target.observed.credits,
            "log": target.is_logged,
            "scale": target.scale,
            "error": target.error,
        }
        for target in problem.targets
    }
    sampler = {key: getattr(population, key) for key in ("stages", "evaluations", "has_mixed")}
    return {
        **{key: study[key] for key in ("vary", "n", "seed")},
        **{key: study[key] for key in study.keys() & {"correlations"}},
        "year_zero": problem.year_zero,
        "since": problem.since,
        "until": problem.until,
        "series": series,
        "sampler": sampler,
        "priors": _priors(problem),
    }


def _origin(record: dict[str, Any]) -> int:
    """Fits that differ only in their seed or size sample one posterior. 24 bits survive floats."""
    settings = [record[key] for key in ("vary", "year_zero", "since", "until", "series")]
    settings += record.get("correlations", [])
    return zlib.crc32(json.dumps(settings).encode()) >> 8


def _parts(target: Target, years: Array, series: Array, errors: ErrorDraw) -> dict[str, Any]:
    unit, label = target.observed.unit, target.label
    observed = np.full(len(years), np.nan)
    observed[np.searchsorted(years, target.observed.years)] = target.observed.values
    scale = np.exp(errors.log_scale) if target.scale is None else np.full(len(series), target.scale)
    of_misses = f"the misses of log {label}" if target.is_logged else f"the misses of {label}"
    rows = (
        (YEAR, observed, f"observed {label}", unit),
        (("member", YEAR), scale[:, None] * series, f"{label} on the data's scale", unit),
        ("member", scale, f"units of the data per unit of {label}", "1"),
        (
            "member",
            errors.error,
            f"standard deviation of {of_misses}",
            "1" if target.is_logged else unit,
        ),
        ("member", errors.correlation, f"year-to-year correlation of {of_misses}", "1"),
    )
    parts = {}
    for part, (dims, values, meaning, own_unit) in zip(PARTS, rows, strict=True):
        attributes = {"long_name": meaning, "units": own_unit}
        if part == "observed" and target.observed.credits:
            attributes["source"] = "; ".join(target.observed.credits)
        parts[f"{part}_{target.name}"] = dims, values, attributes
    return parts


def as_fit(
    ds: xr.Dataset,
    problem: Problem,
    population: Population,
    series: list[Array],
    errors: list[ErrorDraw],
) -> xr.Dataset:
    """`ds` holds the population's first members, and `series` their values from `since` on."""
    years, count = years_of(problem), ds.sizes["member"]
    labels = years if (years % 1).any() else years.astype("int32")
    coordinates = {YEAR: (YEAR, labels, {"long_name": "calendar year", "units": "year"})}
    for target, values, drawn in zip(problem.targets, series, errors, strict=True):
        before = np.full((count, len(years) - values.shape[1]), np.nan)
        coordinates |= _parts(target, years, np.hstack([before, values]), drawn)
    attributes = {"long_name": "log-likelihood of the fitted years", "units": "1"}
    likelihood = "member", population.log_likelihood[:count], attributes
    record = _record(problem, population)
    attributes = {"long_name": "digest of the priors and settings of the fit", "units": "1"}
    coordinates[FIT_ORIGIN] = "member", np.full(count, _origin(record), "int32"), attributes
    ds = ds.assign_coords(coordinates).assign(log_likelihood=likelihood)
    own = {"log_evidence": population.log_evidence, FIT_RECORD: json.dumps(record)}
    return ds.assign_attrs(identity(Kind.FIT) | own)


def with_fit_of(ds: xr.Dataset, fit: "Fit") -> xr.Dataset:
    """The same members, solved again, get back what the fit knew of them."""
    old = fit.result.ds
    names = [
        YEAR,
        FIT_ORIGIN,
        *(f"{part}_{series.name}" for series in fit.series for part in PARTS),
    ]
    ds = ds.assign_coords({name: old[name].variable.compute() for name in names})
    attributes = identity(Kind.FIT) | {key: old.attrs[key] for key in ("log_evidence", FIT_RECORD)}
    return ds.assign(log_likelihood=old.log_likelihood.variable.compute()).assign_attrs(attributes)


class Fit:
    """What a fit holds, after whatever slicing and masking."""

    def __init__(self, result: Result, purpose: str) -> None:
        if result.kind is not Kind.FIT:
            needed = (
                "a result of calibrate (`harmoney calibrate`). An ordinary run is none, even on "
                "fitted members"
            )
            raise wrong_kind(f"what {purpose} was given", result.kind, needed)
        result.require_plain(purpose)
        result.require_own_settings(purpose)
        self.result, self._purpose, self._ds = result, purpose, result.ds
        if YEAR in result.ds.indexes and not result.ds.indexes[YEAR].is_monotonic_increasing:
            self._ds = result.ds.sortby(YEAR)
        self.log_likelihood = self._read("log_likelihood", "member")
        self.years = self._read(YEAR, YEAR)
        try:
            self._record = record = json.loads(result.ds.attrs[FIT_RECORD])
            origin = _origin(record)
            self.log_evidence = float(result.ds.attrs["log_evidence"])
            self.since = float(record["since"])
            self.until = math.inf if record["until"] is None else float(record["until"])
            self.has_mixed = bool(record["sampler"]["has_mixed"])
            self.evaluations = int(record["sampler"]["evaluations"])
            self.priors = {name: Prior(*prior) for name, prior in record["priors"].items()}
            self.series = [self._series(name, about) for name, about in record["series"].items()]
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"the `{FIT_RECORD}` attribute of this fit is damaged") from None
        if (self._read(FIT_ORIGIN, "member") != origin).any():
            raise InputError(
                f"this Dataset joins fits with different priors or settings; {purpose} takes one "
                "fit at a time"
            )
        if not any(years.any() for s in self.series for years in self.periods(s).values()):
            raise InputError("this fit has no observed years left: the selection is empty")
        self.unknowns = {name: self._read(name, "member") for name in self.priors}

    def _read(self, name: str, *dims: str) -> Array:
        ds = self._ds
        if name not in ds.variables:
            raise InputError(
                f"{self._purpose} needs {name}, which this fit has lost; pass it whole"
            )
        values = ds[name].variable
        for dim in values.dims:
            if dim not in dims:
                raise InputError(
                    f"{name} differs along {dim}, as after joining different fits; "
                    f"{self._purpose} takes one fit at a time"
                )
        return values.set_dims({dim: ds.sizes.get(dim, 1) for dim in dims}).values.astype(float)

    def _series(self, name: str, about: dict[str, Any]) -> FittedSeries:
        return FittedSeries(
            name,
            str(about["label"]),
            str(about["unit"]),
            list(map(str, about["credits"])),
            bool(about["log"]),
            about["scale"],
            about["error"],
            self._read(observed_name(name), YEAR),
            self._read(f"fitted_{name}", "member", YEAR),
            *(self._read(f"{part}_{name}", "member") for part in PARTS[2:]),
        )

    def periods(self, series: FittedSeries) -> dict[str, Mask]:
        """Which years of a series were fitted, and which held out."""
        judged = ~np.isnan(series.observed) & (self.years >= self.since)
        return {
            "fitted": judged & (self.years <= self.until),
            "held_out": judged & (self.years > self.until),
        }

    @property
    def credits(self) -> list[str]:
        return list(dict.fromkeys(credit for series in self.series for credit in series.credits))

    def keywords(self) -> Keywords:
        """Those of `calibrate` that the stored study does not hold. None of them names a file."""
        record = self._record
        if not isinstance(record.get("vary"), dict):
            raise InputError(f"the `{FIT_RECORD}` attribute of this fit is damaged")
        observed = {
            s.name if s.label == s.name else s.label: {
                "data": dict(zip(self.years.tolist(), s.observed.tolist(), strict=True)),
                "unit": s.unit,
                "credit": s.credits,
            }
            for s in self.series
        }
        return {
            **{
                key: record.get(key) for key in ("vary", "n", "seed", "year_zero", "since", "until")
            },
            "correlations": record.get("correlations"),
            "observed": observed,
            "scale": {s.name: s.stated_scale for s in self.series},
            "error": {s.name: s.stated_error for s in self.series},
            "log": {s.name: s.is_logged for s in self.series},
        }


@contextmanager
def reading_fit(source: object, purpose: str) -> Iterator[Fit]:
    """The fit in an argument that is a Dataset or a path."""
    with reading(source) as result:
        yield Fit(result, purpose)
