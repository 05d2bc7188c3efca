"""Workload W: FC-111, fourteen parameters within 10%, 300 years, final values only."""

from functools import cache

import numpy as np

import harmoney_fast as hf
from harmoney_fast._study.check import check_study
from harmoney_fast._study.sampling import draw_sample
from tests import reference_model
from tests.support import workload

MEMBERS = 4096
CHECKED = 16  # the first members, whose error is measured
FINALS = "resources population inventory_e inventory_g capital_e capital_g".split()
W = {
    "vary": workload("10%"),
    "n": MEMBERS,
    "scenario": "FC-111",
    "seed": 1,
    "outputs": [f"{name}_final" for name in FINALS],
}
ONE_CORE = {"n_jobs": 1, "progress": False}
FOUR_SUMMARIES = ["debt_ratio_max", "decoupling_max", "extraction_peak_time", "wage_share_final"]


def run(**changes):
    return hf.run_ensemble(**W | ONE_CORE | changes)


def run_to_file(**changes):
    run(out="bench.nc", overwrite=True, **changes).close()


def finals(**changes):
    ds = run(**changes)
    return np.column_stack([ds[name] for name in W["outputs"]])


def inputs(members=MEMBERS):
    """Every parameter of the first members: a number, or an array over them."""
    study = check_study(**W)
    return study.inputs("FC-111", draw_sample(study)[:members]).values


def _by_dop853(member):
    values = {name: v[member] if np.ndim(v) else v for name, v in inputs().items()}
    start = [values[f"initial_{name}"] for name in reference_model.STATES]
    end = reference_model.integrate(values, start, 0, 300, rtol=1e-11).y[:, -1]
    return [end[reference_model.STATES.index(name)] for name in FINALS]


@cache
def exact():
    """The first members by DOP853 on the tests' own reading of the model; the rest by ours."""
    first, everyone = [_by_dop853(member) for member in range(CHECKED)], finals(rtol=1e-12)
    np.testing.assert_allclose(everyone[:CHECKED], first, rtol=5e-8)
    return np.vstack([first, everyone[CHECKED:]])


def errors(found):
    """Each member's worst relative error."""
    return np.abs(found / exact()[: len(found)] - 1).max(axis=1)
