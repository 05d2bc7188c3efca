"""Fast ensembles of HARMONEY v1.1, Carey King's model of growth on a finite resource.

>>> import harmoney_fast as hf
>>> ds = hf.run_ensemble({"kappa_1": (1.2, 1.8)}, n=100, scenario="MC-100", seed=1)
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import InputError
from ._version import __version__

if _TYPE_CHECKING:
    from . import plot
    from ._analysis.accounts import Accounts, accounts
    from ._analysis.discovery import Discovery, discover
    from ._analysis.export import to_csv, to_ema
    from ._analysis.indices import sensitivity
    from ._analysis.measures import difference, summary
    from ._calibration.api import calibrate
    from ._calibration.files import run_study
    from ._calibration.misfit import misfit
    from ._calibration.posterior import posterior
    from ._ensemble.system import system
    from ._explorer.api import Explorer, explore
    from ._model.tables import outputs, parameters, scenarios, states
    from ._model.user_model import Model
    from ._model.user_table import lookup
    from ._observations.downloads import read_series
    from ._observations.shipped import observations
    from ._paper.page import paper
    from ._paper.robustness import conclusions
    from ._report.ensemble import report

# Loaded on first use, so that `harmoney --help` waits for neither Numba nor Matplotlib.
_HOMES = {
    "._analysis.accounts": ("Accounts", "accounts"),
    "._analysis.discovery": ("Discovery", "discover"),
    "._analysis.export": ("to_csv", "to_ema"),
    "._analysis.indices": ("sensitivity",),
    "._analysis.measures": ("difference", "summary"),
    "._calibration.api": ("calibrate",),
    "._calibration.files": ("run_study",),
    "._calibration.misfit": ("misfit",),
    "._calibration.posterior": ("posterior",),
    "._ensemble.api": ("run_ensemble", "simulate"),
    "._ensemble.system": ("system",),
    "._explorer.api": ("Explorer", "explore"),
    "._model.user_model": ("Model",),
    "._model.user_table": ("lookup",),
    "._observations.downloads": ("read_series",),
    "._observations.shipped": ("observations",),
    "._model.tables": ("outputs", "parameters", "scenarios", "states"),
    "._paper.page": ("paper",),
    "._paper.robustness": ("conclusions",),
    "._report.ensemble": ("report",),
}

__all__ = [
    "Accounts",
    "Discovery",
    "Explorer",
    "InputError",
    "Model",
    "__version__",
    "accounts",
    "calibrate",
    "conclusions",
    "difference",
    "discover",
    "explore",
    "lookup",
    "misfit",
    "observations",
    "outputs",
    "paper",
    "parameters",
    "plot",
    "posterior",
    "read_series",
    "report",
    "run_ensemble",
    "run_study",
    "scenarios",
    "sensitivity",
    "simulate",
    "states",
    "summary",
    "system",
    "to_csv",
    "to_ema",
]

if not _TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module(".plot", __name__)
        for module, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
