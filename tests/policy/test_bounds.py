"""The range of a parameter under many changes, by interval arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._study import bounds, constraints
from harmoney_fast._study.check import check_study
from harmoney_fast._study.sampling import draw_sample

CUTS = {f"c{i}": {"of": "w_1", "start": 10 + i, "by": 0} for i in range(20)}
SIZES = {f"c{i}_by": (-0.055, 0) for i in range(20)}


def test_cuts_that_only_together_leave_the_range_are_refused(no_solving):
    keywords = {"scenario": "MC-100", "changes": CUTS}
    with pytest.raises(hf.InputError, match="w_1 out of its valid range"):
        hf.run_ensemble(SIZES, 10, **keywords)
    with pytest.raises(hf.InputError, match="w_1 out of its valid range"):
        hf.optimize(SIZES, maximize="real_gdp_max", **keywords)
    check_study(dict.fromkeys(SIZES, (-0.045, 0)), 10, **keywords)


@pytest.mark.parametrize("kind", ["steps", "noises"])
def test_the_most_changes_are_cleared_without_trying_any_corner(kind, monkeypatch):
    monkeypatch.setattr(constraints, "_check_stack_closely", lambda *_: pytest.fail("it was slow"))
    size = {"factor": 0.999} if kind == "steps" else {"noise": 0.01}
    changes = {f"c{i}": {"of": "gamma", "start": i} | size for i in range(200)}
    vary = {f"c{i}_start": (i, i + 50) for i in range(200)}
    assert len(check_study(vary, 10, changes=changes).changes) == 200


RANGES = {"to": (0.05, 0.2), "by": (0.0, 0.05), "factor": (0.5, 1.5), "growth": (-0.01, 0.01)}
CHANGE = st.fixed_dictionaries(
    {"kind": st.sampled_from(sorted(RANGES)), "start": st.integers(0, 60)},
    optional={"years": st.integers(0, 10), "lasts": st.integers(25, 50)},
)


@settings(max_examples=60)
@given(stack=st.lists(CHANGE, min_size=1, max_size=4), data=st.data())
def test_no_member_leaves_the_bounds(stack, data):
    changes, ranges = {}, {"r_l": (0.03, 0.07)}
    for place, drawn in enumerate(stack):
        times = {key: value for key, value in drawn.items() if key != "kind"}
        if drawn["kind"] == "growth":
            times.pop("years", None)
        changes[f"c{place}"] = {"of": "r_l", drawn["kind"]: RANGES[drawn["kind"]][1], **times}
        ranges[f"c{place}_{drawn['kind']}"] = RANGES[drawn["kind"]]
        ranges |= {f"c{place}_{key}": (value, value + 15) for key, value in times.items()}
    names = data.draw(st.lists(st.sampled_from(sorted(ranges)), min_size=1, unique=True))
    vary = {name: ranges[name] for name in names}
    study = check_study(vary, 50, changes=changes, t_end=120, seed=1)

    own, bounded = bounds.bounded_changes(study, "FC-000", ["r_l"], vary)
    cells = bounds.cells_of_time(bounded["r_l"], 120, to_the_last=False)
    low, high = bounds.bounds_over_time(own["r_l"], bounded["r_l"], cells)
    times = np.linspace(0, 120, 481)
    cell = np.searchsorted(cells.low, times, "right") - 1
    stack = study.inputs("FC-000", draw_sample(study)).stacks["r_l"]
    values = stack.value_at(np.tile(times, (stack.members, 1)))
    assert (values >= low[cell] - 1e-12).all()
    assert (values <= high[cell] + 1e-12).all()
