"""What memory or time could not hold is refused before any work, by every entry point."""

import pytest

import harmoney_fast as hf
from harmoney_fast._run import growing
from harmoney_fast._storage import capacity


@pytest.fixture
def four_gigabytes(monkeypatch):
    monkeypatch.setattr(capacity, "available_memory", lambda: 3.5e9)


def test_a_steady_state_after_a_change_in_the_far_future(no_solving):
    with pytest.raises(hf.InputError, match=r"comes in year 2e\+09; the limit is 1,000,000"):
        hf.steady_state("MC-100", changes={"r_l": {"start": 2e9, "to": 0.06}})


def test_elasticities_at_a_million_times(four_gigabytes, no_solving):
    with pytest.raises(hf.InputError, match="of memory.*name fewer parameters"):
        hf.elasticities("real_gdp", t_end=1000, dt=0.001)


def test_a_search_whose_fresh_futures_keep_long_series(four_gigabytes, no_solving):
    search = {"maximize": "mean(real_gdp_at_2050)", "vary": {"gamma": "5%"}, "evaluations": 64}
    with pytest.raises(hf.InputError, match="of memory.*lower n, or raise dt"):
        hf.optimize({"mu": (0.1, 0.2)}, n=10_000, dt=0.01, year_zero=1900, **search)


def test_members_that_are_added_are_refused_before_they_are_drawn(four_gigabytes, monkeypatch):
    ds = hf.run_ensemble({"gamma": "5%"}, 4, seed=1)
    monkeypatch.setattr(growing, "draw_sample", lambda *a, **k: pytest.fail("they were drawn"))
    with pytest.raises(hf.InputError, match="of memory"):
        hf.add_members(ds, 5 * 10**7)
