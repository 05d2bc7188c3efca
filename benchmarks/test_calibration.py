"""calibrate against an outside sampler: the same posterior, and the time that each takes."""

import json

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import harmoney_fast as hf
from benchmarks.twins import NOISE, SCENARIO, SERIES, YEARS, observe, priors
from harmoney_fast._run.evaluator import evaluate
from harmoney_fast._study.check import check_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MEMBERS = 2000
# Its time goes into its bounds and networks, not into the model, so it is fastest with few live
# points and no network.
SET_UPS = {
    "default": {"n_batch": 500},
    "lean": {"n_batch": 200, "n_live": 500, "n_networks": 0},
}


def by_nautilus(observed, set_up):
    """Vectorised on the same engine, with a likelihood of its own."""
    nautilus = pytest.importorskip("nautilus")
    study = check_study(priors(), 1, scenario=SCENARIO, outputs=SERIES, t_end=YEARS[-1])
    study = study.solved(chosen_times=tuple(YEARS.astype(float)))
    low, high = np.array(list(priors().values())).T

    def log_likelihood(sample):
        solved = evaluate(study.with_sample(sample), will_repeat=True).arrays
        misses = np.hstack([np.log(observed[name].values / solved[name]) for name in SERIES])
        terms = -((misses / NOISE) ** 2) / 2 - np.log(NOISE * np.sqrt(2 * np.pi))
        return np.nan_to_num(terms.sum(1), nan=-np.inf)

    sampler = nautilus.Sampler(
        lambda unit: low + unit * (high - low),
        log_likelihood,
        n_dim=len(low),
        vectorized=True,
        seed=1,
        **SET_UPS[set_up],
    )
    with threadpool_limits(1):
        assert sampler.run(n_eff=MEMBERS, timeout=1500), "nautilus did not finish in time"
    return sampler


@pytest.mark.parametrize("set_up", SET_UPS)
def test_against_nautilus(set_up, one_core, race, record):
    """Eight unknowns, 90 observations and 2,000 members."""
    observed, found = observe({}, np.random.default_rng(1)), {}

    def ours():
        found["fit"] = hf.calibrate(
            observed, priors(), MEMBERS, scenario=SCENARIO, scale=1, error=NOISE, seed=1, n_jobs=1
        )

    ours()  # compiles the kernel, for both
    rivals = {"ours": ours, "theirs": lambda: found.update(theirs=by_nautilus(observed, set_up))}
    seconds = race(rivals, rounds=1, warm_up=False)
    fit, theirs, name = found["fit"], found["theirs"], f"nautilus, {set_up}"
    record("calibrate: seconds", seconds["ours"])
    record("calibrate: runs", json.loads(fit.calibration)["sampler"]["evaluations"])
    record(f"{name}: seconds", seconds["theirs"])
    record(f"{name}: runs", theirs.n_like)
    record(f"{name}: its time over ours", seconds["theirs"] / seconds["ours"], at_least=10)

    points, log_weights, _ = theirs.posterior()
    mean = np.exp(log_weights) @ points
    width = np.sqrt(np.exp(log_weights) @ (points - mean) ** 2)
    members = np.column_stack([fit[unknown] for unknown in priors()])
    shifts, ratios = (members.mean(0) - mean) / width, members.std(0) / width
    record("largest difference of a mean, in widths", np.abs(shifts).max(), at_most=0.15)
    record("largest relative difference of a width", np.abs(ratios - 1).max(), at_most=0.1)
    record("difference of the log evidence", abs(fit.log_evidence - theirs.log_z), at_most=0.2)
    assert np.abs(shifts).max() < 0.15
    assert ratios == pytest.approx(1, abs=0.1)
    assert fit.log_evidence == pytest.approx(theirs.log_z, abs=0.2)
