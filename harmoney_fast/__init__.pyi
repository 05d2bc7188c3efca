# The public names, for __init__.py and for type checkers.
from . import plot as plot
from ._analysis.accounts import Accounts as Accounts, accounts as accounts
from ._analysis.difference import difference as difference, regret as regret
from ._analysis.discovery import Discovery as Discovery, discover as discover
from ._analysis.export import to_csv as to_csv, to_ema as to_ema
from ._analysis.sensitivity.convergence import convergence as convergence
from ._analysis.sensitivity.indices import sensitivity as sensitivity
from ._calibration.api import calibrate as calibrate
from ._calibration.diagnostics import misfit as misfit, posterior as posterior
from ._diagnostics import (
    CacheWarning as CacheWarning,
    FitWarning as FitWarning,
    HarmoneyWarning as HarmoneyWarning,
    InputWarning as InputWarning,
    RankingWarning as RankingWarning,
    ResultWarning as ResultWarning,
    SearchWarning as SearchWarning,
)
from ._dynamics.continuation import continuation as continuation
from ._dynamics.elasticities import elasticities as elasticities
from ._dynamics.steady import steady_state as steady_state
from ._errors import InputError as InputError
from ._explorer.api import Explorer as Explorer, explore as explore
from ._model.custom.model import Model as Model, lookup as lookup
from ._model.listings import (
    outputs as outputs,
    parameters as parameters,
    scenarios as scenarios,
    states as states,
)
from ._observations.downloads import read_series as read_series
from ._observations.shipped import observations as observations
from ._paper.page import paper as paper
from ._paper.robustness import conclusions as conclusions
from ._report.ensemble import report as report
from ._results.calendar import calendar as calendar
from ._results.outputs import summary as summary
from ._run.api import run_ensemble as run_ensemble, simulate as simulate
from ._run.growing import add_members as add_members
from ._run.system import system as system
from ._run_study import run_study as run_study
from ._search.api import optimize as optimize
from ._version import __version__ as __version__
