"""What kind of result a Dataset is, and which function takes each kind."""

import json
import platform
from collections.abc import Collection
from enum import StrEnum
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
# The attributes in which a search and a fit keep their own keywords.
SEARCH_RECORD = "search"
FIT_RECORD = "calibration"


class Kind(StrEnum):
    RUN = "run"
    ENSEMBLE = "ensemble"
    FIT = "fit"
    SEARCH = "search"
    STEADY_STATE = "steady_state"
    CONTINUATION = "continuation"
    ELASTICITIES = "elasticities"
    SENSITIVITY = "sensitivity"
    CONVERGENCE = "convergence"


RUNS = (Kind.RUN, Kind.ENSEMBLE, Kind.FIT)  # these hold runs through time
MEMBERS = (*RUNS, Kind.STEADY_STATE)  # and these members, with a study that can be run again
INDICES = (Kind.SENSITIVITY, Kind.ELASTICITIES)
ANY_KIND = tuple(Kind)

# Each in words, and what takes it.
_ABOUT = {
    Kind.RUN: ("a single run", "hf.plot.compare and hf.summary take it"),
    Kind.ENSEMBLE: ("an ensemble", "hf.report and hf.sensitivity take it"),
    Kind.FIT: ("a fit", "hf.posterior and hf.report take it"),
    Kind.SEARCH: (
        "a search",
        "hf.plot.tradeoffs and hf.report take it. It holds policies and no members; to run them, "
        "use run_ensemble(vary, n, scenario=found)",
    ),
    Kind.STEADY_STATE: ("a steady state", "hf.to_csv, hf.summary and hf.plot.heatmap take it"),
    Kind.CONTINUATION: ("a continuation", "hf.plot.continuation and hf.to_csv take it"),
    Kind.ELASTICITIES: ("a table of elasticities", "hf.plot.indices and hf.to_csv take it"),
    Kind.SENSITIVITY: ("a table of sensitivity indices", "hf.plot.indices and hf.to_csv take it"),
    Kind.CONVERGENCE: ("a check of convergence", "hf.plot.convergence and hf.to_csv take it"),
}


@cache
def _library_versions() -> str:
    from importlib.metadata import version

    versions = {"Python": platform.python_version()}
    versions |= {name: version(name) for name in ("NumPy", "Numba", "SciPy")}
    return json.dumps(versions)


def identity(kind: Kind) -> dict[str, Any]:
    """The attributes by which every Dataset of ours says what it is, and what made it."""
    return {
        "kind": kind.value,
        "format_version": np.int32(FORMAT_VERSION),
        "harmoney_fast_version": __version__,
        "library_versions": _library_versions(),
    }


def _inferred(ds: "xr.Dataset") -> Kind | None:
    """The kind of a Dataset from before format 4."""
    attributes = ds.attrs
    if "harmoney_fast_version" in attributes:
        if SEARCH_RECORD in attributes:
            return Kind.SEARCH
        if FIT_RECORD in attributes:
            return Kind.FIT
        if "eigenvalue" in ds.dims or {"leading_rate", "on_kink"} <= ds.variables.keys():
            return Kind.STEADY_STATE
        return Kind.ENSEMBLE if "member" in ds.variables else Kind.RUN
    if {"continued", "study"} <= attributes.keys():
        return Kind.CONTINUATION
    if {"verdict", "output_meaning"} <= attributes.keys():
        return Kind.CONVERGENCE
    if {"method", "output_meaning"} <= attributes.keys():
        return Kind.ELASTICITIES if attributes["method"] == "elasticities" else Kind.SENSITIVITY
    return None


def kind_of(ds: "xr.Dataset") -> Kind | None:
    """None for a Dataset that is not ours."""
    stored = ds.attrs.get("kind")
    if isinstance(stored, str) and stored in ANY_KIND and "harmoney_fast_version" in ds.attrs:
        return Kind(stored)
    return _inferred(ds)


def in_words(kind: Kind) -> str:
    return _ABOUT[kind][0]


def wrong_kind(label: str, kind: Kind, needed: str) -> InputError:
    """`needed` says what the function takes."""
    return InputError(
        f'{label} is {in_words(kind)} (kind "{kind}"), and this needs {needed}; {_ABOUT[kind][1]}'
    )


def require_kind(label: str, kind: Kind, takes: Collection[Kind]) -> None:
    if kind not in takes:
        *others, last = map(in_words, takes)
        raise wrong_kind(label, kind, f"{', '.join(others)} or {last}" if others else last)
