"""`steady_state`: run until the economy has as good as settled, and let Newton's method finish."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array, Labels, Mask
from .._cores import one_blas_thread
from .._model.definition import Definition
from .._model.outcomes import AS_STIFF, COLLAPSED, END_TYPES, OK, ORIGIN, RUNAWAY_DEBT_RATIO
from .._model.quantities import INITIAL, Form, both
from .._results.outputs import free_name
from .._results.stored import opened
from .._run.api import Changes
from .._run.evaluator import evaluate
from .._run.resolve import holds_members, study_of_runs
from .._storage.kinds import Kind, identity
from .._storage.memory import MemoryStore
from .._storage.schema import Blocks
from .._study.check import check_study
from .._study.members import ONE_MEMBER
from .._study.options import DEFAULTS, Role, with_defaults
from .._study.sampling import draw_sample
from .._study.study import Sample, Study
from .rests import LongRun, Stability, described, last_values, resting_outputs, resting_states

HORIZONS = (1000.0, 4000.0, 16_000.0, 64_000.0)  # years after the last change
_RTOL = 1e-10  # where history chooses the rest, it is only as exact as the run
_LOOKS = 96  # at each run
_MEMBERS_AT_ONCE = 1000
_STRIDES = 6  # from the published parameters to a member's
# Distances, in units of each state's size:
_ARRIVED, _ARRIVED_ON_A_LINE, _NEAR = 1e-3, 1e-7, 0.1
REASONS = {
    "collapse": "the economy dwindles away, or yields no surplus",
    "runaway": "its debt, or another state, grows without bound",
    "cycle": "it keeps swinging",
    "infeasible": "it settles where no economy could be, as with negative consumption",
    "forcing": "an equation of yours keeps moving with time",
    "unsettled": f"it is still moving after {HORIZONS[-1]:,.0f} years",
}


class Run(NamedTuple):
    equations: LongRun
    states: Array  # (member, time, resting state); NaN after its end
    ends: dict[str, Any]

    def some(self, rows: Labels) -> "Run":
        ends = {name: values[rows] for name, values in self.ends.items()}
        return Run(self.equations.of_members(rows), self.states[rows], ends)


def _size(states: Array, at: Array) -> Array:
    """Of each state at a point; one that tends to 0 is measured against what it has been."""
    floor = 1e-2 * np.fmax.reduce(np.abs(states), axis=1)
    return np.nan_to_num(np.abs(at) + np.where(floor > 1e-290, floor, 1.0), nan=1.0, posinf=1.0)


def _run(study: Study, sample: Sample, years: float, n_jobs: int) -> Run:
    """`study` has one scenario, and these members."""
    model, (scenario,) = study.solving.model, study.scenarios
    inputs, last = last_values(study, scenario, sample)
    # Uneven, so that no cycle keeps time with them, and dense while the economy still grows.
    shares = (np.arange(_LOOKS + 1) + np.sin(np.arange(_LOOKS + 1) ** 2) / 3).clip(
        0, _LOOKS
    ) / _LOOKS
    times = tuple(np.unique([0, *(last + years * shares**2), last + years]).tolist())
    resting, experience = resting_states(model), both("cumulative_investment")
    names = [state.name for state in resting]
    outputs = tuple(dict.fromkeys((*names, *experience, "price_g")))
    exact = {
        "rtol": _RTOL,
        "precision": "double",
        "dtype": "float64",
        "in_goods": True,
        "formulas": (),
    }
    solving = study.solved(outputs=outputs, t_end=times[-1], chosen_times=times, **exact)
    solved = evaluate(solving, n_jobs, will_repeat=len(sample) > 100).arrays
    states = np.stack(
        [solved[s.name] - (solved["price_g"] if s.form is Form.AS_LOG else 0) for s in resting],
        axis=2,
    )
    base = solved["price_e"][:, 0] * inputs[INITIAL + "price_g"]
    invested = np.column_stack([np.fmax.reduce(solved[name], axis=1) for name in experience])
    equations = LongRun(model, inputs, base, invested, _size(states, states[:, -1]))
    ends = {name: solved[name] for name in (*END_TYPES, AS_STIFF) if name in solved}
    return Run(equations, states, ends)


def _distances(run: Run, root: Array) -> Array:
    """Over (member, time)."""
    with np.errstate(all="ignore"):
        return np.asarray(
            np.abs((run.states - root[:, None]) / run.equations.scale[:, None]).max(axis=2)
        )


def _arrivals(run: Run, is_last: bool) -> tuple[Array, Mask]:
    """The root that each run has reached, or else NaN; and whether an economy could be there."""
    root = run.equations.roots(run.states[:, -1], most_steps=12)
    distances = _distances(run, root)
    now, before = (distances[:, part].max(axis=1) for part in (slice(-8, None), slice(-40, -32)))
    # Near a tipping point it closes in too slowly to arrive.
    has_arrived = (now < _ARRIVED) | (is_last & (now < _NEAR) & (now < 0.7 * before))
    if len(rows := np.flatnonzero(has_arrived)):
        found = run.equations.of_members(rows).stability(root[rows])
        is_sure = (found.leading_rate < 0) & (found.neutral == 0)
        has_arrived[rows] = is_sure | is_last | (now[rows] < _ARRIVED_ON_A_LINE)
    root[~has_arrived] = np.nan
    return root, run.equations.is_viable(root)


def _fates(run: Run) -> Any:
    """Of runs that have not arrived. It is "unsettled" where a longer one may tell more."""
    states, v = run.states, run.equations.vitals(run.states[:, -1])
    with np.errstate(all="ignore"):
        late, earlier = (
            states[:, part] / run.equations.scale[:, None]
            for part in (slice(-24, None), slice(-48, -24))
        )
        swing, travelled = np.ptp(late, axis=1), np.abs(np.diff(late, axis=1)).sum(axis=1)
        is_cycle = (
            (travelled > 3 * swing) & (swing > 1e-6) & (swing > 0.8 * np.ptp(earlier, axis=1))
        ).any(axis=1)
        grows = (
            (abs(late[:, -1]) > 1.2 * abs(late[:, 0])) & (swing > 0.2) & (travelled < 1.5 * swing)
        )
        has_run_away = ~(abs(v["debt"]) <= RUNAWAY_DEBT_RATIO * v["gdp"]) | ~(
            np.abs(states[:, -1]) < 1e100
        ).all(axis=1)
    # The debt ratio of any collapse is large in its last moments, so that alone is no runaway.
    each, points = _at_each_look(run)
    v = each.vitals(points)
    is_alive = v["population"] > 0.01 * each.inputs[INITIAL + "population"]
    ran_away = (is_alive & (abs(v["debt"]) > RUNAWAY_DEBT_RATIO * v["gdp"])).reshape(
        len(states), -1
    )
    is_collapse = (run.ends["status"] == COLLAPSED) | (
        (run.ends["status"] != OK) & run.ends["die_off"]
    )
    is_collapse &= ~ran_away.any(axis=1)
    cases = {
        "collapse": is_collapse,
        "runaway": has_run_away,
        "cycle": is_cycle,
        "growing": grows.any(axis=1),
    }
    return np.select(list(cases.values()), list(cases), "unsettled").astype(object)


def _at_each_look(run: Run) -> tuple[LongRun, Array]:
    """The equations and the states, over (member and time)."""
    members, looks, _ = run.states.shape
    rows = np.repeat(np.arange(members), looks)
    return run.equations.of_members(rows), run.states.reshape(members * looks, -1)


@lru_cache(maxsize=16)
def _published_rest(model: Definition, base: str) -> "Rests":
    study = check_study(ONE_MEMBER, scenario=base, model=model, outputs=[])
    return find_rests(study, np.empty((1, 0)), looks_further=False)


def _followed_from(published: "Rests", equations: LongRun) -> tuple[Array, Array]:
    """Move every parameter from the published value to the member's, and the rest along with it."""
    count = len(equations.scale)
    start = published.equations.of_members(np.zeros(count, int))
    x = np.repeat(published.points, count, axis=0)
    for share in np.linspace(0, 1, _STRIDES + 1)[1:]:
        inputs = {k: v + share * (equations.inputs[k] - v) for k, v in start.inputs.items()}
        x = replace(equations, inputs=inputs, scale=start.scale).roots(x, most_steps=8)
    return x, start.scale


def _other_rests(run: Run, fates: Any, published: "Rests") -> tuple[Array, Array]:
    """For runs that come to no rest: one that there is nonetheless, and the scale there.

    Newton's method seldom converges from where a run lingers, so the published scenario's rest is
    followed first. A cycle must have passed close by.
    """
    (each, points), (members, looks, _) = _at_each_look(run), run.states.shape
    # An economy that dwindles moves slowly too.
    viable = np.where(each.is_viable(points).reshape(members, looks, 1), run.states, np.nan)
    largest = 100 * _size(viable, np.zeros_like(viable[:, 0]))
    whole = Run(replace(run.equations, scale=largest), viable, {})

    def is_kept(root: Array) -> Mask:
        has_passed = np.fmin.reduce(_distances(whole, root), axis=1) < _NEAR
        return np.asarray(run.equations.is_viable(root) & ((fates != "cycle") | has_passed))

    followed, scale = _followed_from(published, run.equations)
    sizes = (largest[:, None] / 10 + np.abs(viable)).reshape(points.shape)
    speeds = replace(each, scale=sizes).speed(viable.reshape(points.shape)).reshape(members, looks)
    guess, is_followed = (
        viable[np.arange(members), speeds.argmin(axis=1)],
        is_kept(followed)[:, None],
    )
    lingering = replace(run.equations, scale=_size(viable, guess))
    root = np.where(
        is_followed, followed, lingering.roots(np.where(is_followed, np.nan, guess), 20)
    )
    return np.where(is_kept(root)[:, None], root, np.nan), np.where(
        is_followed, scale, lingering.scale
    )


class Rests(NamedTuple):
    equations: LongRun
    points: Array  # NaN where there is none
    reasons: Any
    missed: Array  # a stable rest that the run does not come to; else NaN
    ends: dict[str, Any]  # of the longest run of each member


def find_rests(study: Study, sample: Sample, n_jobs: int = 1, looks_further: bool = True) -> Rests:
    """`study` has one scenario, and `sample` holds all of its members."""
    rows, rests = np.arange(len(sample)), None
    missed = np.full((len(sample), len(resting_states(study.solving.model))), np.nan)
    for years in HORIZONS:
        run, is_last = (
            _run(study.with_some(sample, rows), sample[rows], years, n_jobs),
            years == HORIZONS[-1],
        )
        points, is_viable = _arrivals(run, is_last)
        has_arrived = ~np.isnan(points).any(axis=1)
        reasons = np.where(has_arrived, np.where(is_viable, "", "infeasible"), _fates(run))
        reasons[has_arrived & (run.equations.vitals(points)["population"] < 1e-3)] = "collapse"
        # A swing or a growth may yet die down, so one run is not enough to tell.
        is_open = np.isin(reasons, ["unsettled", "growing", *["cycle"] * (years < HORIZONS[2])]) & (
            not is_last
        )
        reasons[reasons == "growing"] = "runaway"
        points[reasons != ""] = np.nan
        if len(lost := np.flatnonzero(~has_arrived & ~is_open & looks_further)):
            published = _published_rest(
                study.solving.model, study.scenario_named(study.scenarios[0]).base
            )
            passed, run.equations.scale[lost] = _other_rests(
                run.some(lost), reasons[lost], published
            )
            exists = ~np.isnan(passed).any(axis=1)
            lost, passed = lost[exists], passed[exists]
        if len(lost):
            is_stable = run.equations.of_members(lost).stability(passed).leading_rate < 0
            points[lost[~is_stable]], reasons[lost[~is_stable]] = passed[~is_stable], ""
            missed[rows[lost[is_stable]]] = passed[is_stable]
        if rests is None:
            is_forced = run.equations.is_forced(run.states[:, 0]) & np.isfinite(
                run.states[:, 0]
            ).all(axis=1)
            rests = Rests(run.equations, points, reasons, missed, run.ends)
            points[is_forced], reasons[is_forced], is_open[is_forced] = np.nan, "forcing", False
        rests.points[rows], rests.reasons[rows] = points, reasons
        rests.equations.scale[rows], rests.equations.experience[rows] = (
            run.equations.scale,
            run.equations.experience,
        )
        for name, values in run.ends.items():
            rests.ends[name][rows] = values
        if not len(rows := rows[is_open]):
            break
    assert rests is not None
    return rests


def _variables(rests: Rests) -> dict[str, Any]:
    model, found = rests.equations.model, rests.reasons == ""
    count, size = rests.points.shape
    stability = Stability(
        np.full((count, size), complex(np.nan, np.nan)),
        np.zeros(count, "int32"),
        np.full(count, np.nan),
        np.zeros(count, bool),
    )
    if len(rows := np.flatnonzero(found)):
        own = rests.equations.of_members(rows).stability(rests.points[rows])
        for whole, part in zip(stability, own, strict=True):
            whole[rows] = part
    outputs = rests.equations.outputs(rests.points, resting_outputs(model))
    outputs = {name: np.where(found, values, np.nan) for name, values in outputs.items()}
    words = [f"{reason}: {REASONS[reason]}" if reason else "" for reason in rests.reasons]
    for row in np.flatnonzero(~np.isnan(rests.missed[:, 0]) & ~found):
        words[row] += "; there is a stable rest, but this start does not lead to it"
    return {
        free_name("found", outputs): (found, {"long_name": "there is a rest", "units": "1"}),
        free_name("reason", outputs): (np.array(words, object), {"long_name": "why there is none"}),
        **described(model, outputs, stability),
    }


def _is_one_member(scenario: object) -> bool:
    if not holds_members(scenario):
        return False
    with opened(scenario) as ds:
        return "member" not in ds.dims


def steady_state(
    scenario: Any = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    changes: Changes | None = None,
    model: object = None,
    year_zero: float | None = None,
    n_jobs: int = DEFAULTS["n_jobs"],
) -> xr.Dataset:
    """Find where the economy settles, and whether it would stay there.

    That is the rest which the run tends to, or else an unstable one that Newton's method finds:
    from the published scenario's rest, or from where the run lingers. Forcing and changes have
    their last values, and efficiency its limit.

    Parameters
    ----------
    scenario : str, list of str, mapping, Dataset or path
        As in `simulate`; or a result, for the rest of each of its members.
    params, initial, changes, model, year_zero : optional
        As in `simulate`. Endless growth or noise is refused.
    n_jobs : int
        As in `run_ensemble`.

    Returns
    -------
    xarray.Dataset
        The outputs at rest, with money in units of goods, and `found`. Where that is false they are
        NaN, and `reason` says why. `eigen_real` and `eigen_imag` are over `eigenvalue`. `neutral`
        counts those that are 0, `leading_rate` is the largest of the other real parts, and `stable`
        says that it is negative. Where `on_kink` is true, they are those of the least stable side.

    Examples
    --------
    >>> rest = hf.steady_state("MC-100")
    >>> round(float(rest.population), 3), bool(rest.stable)
    (77.372, True)
    """
    given = {"params": params, "initial": initial, "changes": changes, "model": model}
    study = study_of_runs(scenario, given | {"year_zero": year_zero}).solved(
        outputs=(), formulas=()
    )
    study, n_jobs = (
        study.solved(precision="double"),
        with_defaults(Role.RUN, {"n_jobs": n_jobs})["n_jobs"],
    )
    sample, parts = draw_sample(study), []
    for name in study.scenarios:
        last_values(study, name, sample)  # refuses before any work
    store = MemoryStore(study, sample, Blocks(len(study.scenarios), len(sample), _MEMBERS_AT_ONCE))
    with one_blas_thread():
        for block in range(len(store.blocks)):
            place, members = store.blocks.locate(block)
            rows, name = np.arange(len(sample))[members], study.scenarios[place]
            rests = find_rests(study.only([name]).with_some(sample, rows), sample[rows], n_jobs)
            store.put(block, rests.ends | {ORIGIN: np.full(len(rows), study.origins[name])})
            parts.append(_variables(rests))
    ds = store.finish().drop_vars("time")
    variables = {}
    for name, (first, attributes) in parts[0].items():
        values = np.concatenate([part[name][0] for part in parts])
        dims = (*ds.status.dims, "eigenvalue")[: ds.status.ndim + first.ndim - 1]
        variables[name] = dims, values.reshape(ds.status.shape + first.shape[1:]), attributes
    ds = ds.assign(variables)[[*variables, *ds.data_vars]].assign_coords(ds.coords)
    ds = ds.assign_attrs(identity(Kind.STEADY_STATE))
    return ds.isel(member=0, missing_dims="ignore") if _is_one_member(scenario) else ds
