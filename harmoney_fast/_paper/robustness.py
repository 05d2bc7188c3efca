"""Put the paper's conclusions to an ensemble: which survive when the parameters are uncertain?"""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._analysis.sensitivity.estimators import bin_numbers
from .._analysis.sensitivity.prcc import given_data_first_order
from .._errors import InputError
from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.harmoney.scenarios import SCENARIOS
from .._run.api import run_ensemble
from .._run.driver import Progress, is_watched
from .._storage.capacity import check_memory
from .._study.check import check_study
from .._study.distributions import percentage_share
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .runs import VARIANTS, Run
from .verdicts import CONCLUSIONS, OUTPUTS

_CASES = {
    name: VARIANTS.get(name, (name, {}))
    for conclusion in CONCLUSIONS
    for name in conclusion.scenarios
}
_SCENARIOS = list(dict.fromkeys(scenario for scenario, _ in _CASES.values()))
# What tells the scenarios apart cannot be varied; tau_v drives nothing.
_DEFINING = {name for scenario in _SCENARIOS for name in SCENARIOS[scenario].changes}
_MEMBERS_AT_ONCE = 250  # all series of all scenarios: some 200 MB
_LEAST_SHARE = 0.02  # of the variance of a verdict, for a parameter to be named


def _all_by(percentage: str, model: Definition) -> dict[str, str]:
    """Every parameter that can move by this much either way. The sectors move together."""
    share = percentage_share("vary", percentage)
    paired = {target for name in BARE_PARAMETERS for target in targets_of(name)}
    return {
        name: percentage
        for name, row in (model.parameters | BARE_PARAMETERS).items()
        if name not in {*paired, *_DEFINING, "tau_v"}
        and row.default != 0
        and row.valid.holds(row.default * np.array([1 - share, 1 + share])).all()
    }


def uncertain_study(vary: Any, n: Any, seed: Any, model: object = None) -> Study:
    definition = definition_of(model)
    study = check_study(
        _all_by(vary, definition) if isinstance(vary, str) else vary,
        n,
        scenario=_SCENARIOS,
        seed=seed,
        outputs=[],
        model=definition,
    )
    defining = {target for name in _DEFINING for target in targets_of(name)}
    for name in study.design.factors:
        if defining & set(targets_of(name)):
            raise InputError(f"{name} tells the paper's scenarios apart, so it cannot be varied")
    check_memory(study, copies=1)
    return with_seed(study)


def _verdicts(study: Study, sample: Any, n_jobs: int) -> Any:
    """1, 0, or NaN where it cannot be judged, as (member, conclusion)."""
    members, runs = pd.DataFrame(sample, columns=list(study.design.factors)), {}
    for name, (scenario, changes) in _CASES.items():
        options: dict[str, Any] = {
            "outputs": OUTPUTS,
            "dt": 0.5,
            "n_jobs": n_jobs,
            "progress": False,
            "model": study.solving.model,
        }
        ds = run_ensemble(members, scenario=scenario, params=changes, **options)
        runs[name] = Run(ds, study.values(scenario, sample))
    return np.column_stack([np.where(c.can_judge(runs), c.test(runs), np.nan) for c in CONCLUSIONS])


def _favoured_part(values: Any, holds: Any, share: float) -> str:
    """An end of the range only where a trend explains most of the parameter's effect."""
    trend = stats.spearmanr(values, holds).statistic
    if trend**2 > share / 2:
        return "high" if trend > 0 else "low"
    return "mid-range" if values[holds == 1].std() < values[holds == 0].std() else "extreme"


def _deciding(names: list[str], x: Any, holds: Any) -> str:
    """The parameters that explain most of the verdict, and which part of each favours it."""
    if min(holds.sum(), (1 - holds).sum()) < 10:
        return ""
    indices = given_data_first_order(bin_numbers(x), holds[:, None])
    share, margin = indices["S1"][:, 0], indices["S1_conf"][:, 0]
    return ", ".join(
        f"{_favoured_part(x[:, i], holds, share[i])} {names[i]} ({share[i]:.0%})"
        for i in np.argsort(-share)[:3]
        if share[i] > max(margin[i], _LEAST_SHARE)
    )


def judge(study: Study, n_jobs: int) -> pd.DataFrame:
    sample, parts = draw_sample(study), []
    with closing(Progress(is_watched(), len(sample))) as progress:
        for start in range(0, len(sample), _MEMBERS_AT_ONCE):
            parts.append(_verdicts(study, sample[start : start + _MEMBERS_AT_ONCE], n_jobs))
            progress.advance(len(parts[-1]), "")
    rows = []
    for conclusion, verdicts in zip(CONCLUSIONS, np.vstack(parts).T, strict=True):
        judged = ~np.isnan(verdicts)
        holds, count = verdicts[judged], int(judged.sum())
        share = low = high = np.nan
        if count:
            share = holds.mean()
            low, high = stats.binomtest(int(holds.sum()), count).proportion_ci(method="wilson")
        deciding = _deciding(list(study.design.factors), sample[judged], holds)
        rows.append(
            (
                conclusion.test.__name__,
                conclusion.words,
                share,
                low,
                high,
                count,
                len(sample) - count,
                deciding,
            )
        )
    columns = ["name", "conclusion", "share", "low", "high", "judged", "not_judged", "decided_by"]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), columns)
    table.attrs = {"varied": list(study.design.factors), "seed": study.design.seed}
    return table


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """The table of `conclusions`, for people."""
    rows = [
        (
            f"{row.Index}. {row.conclusion}",
            f"{row.share:.1%} ({row.low:.1%} to {row.high:.1%})" if row.judged else "-",
            f"{row.not_judged:,}",
            row.decided_by or "-",
        )
        for row in table.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["conclusion", "holds in (95% interval)", "not judged", "favoured by"]
    )


def conclusions(
    vary: str | Mapping[str, Any] = "10%",
    n: int = 2000,
    *,
    seed: int | None = 1,
    n_jobs: int = -1,
    model: object = None,
) -> pd.DataFrame:
    """Test the paper's ten conclusions on every member of a Latin hypercube.

    The scenarios are paired on one sample, with no spin-up.

    Parameters
    ----------
    vary : str or mapping
        A percentage, for every parameter that can move that much; or a mapping, as in
        `run_ensemble`.
    n : int
        Members.
    seed, n_jobs : int
        As in `run_ensemble`.
    model : Model or path, optional
        Your own equations, to see which conclusions survive them.

    Returns
    -------
    pandas.DataFrame
        A row per conclusion: the `share` of the `judged` members in which it holds, with its
        95% interval `low` to `high`; how many were `not_judged`; and the parameters that it is
        `decided_by`, each with the part of its range that favours it and the share of variance
        that it explains.
    """
    return judge(uncertain_study(vary, n, seed, model), n_jobs)
