import pytest

from harmoney_fast._paper.claims import REASONS, check_claims
from harmoney_fast._paper.runs import as_runs, published_datasets
from harmoney_fast._paper.verdicts import CONCLUSIONS


@pytest.fixture(scope="module")
def runs():
    return as_runs(published_datasets())


@pytest.mark.parametrize(("kind", "count", "tolerance"), [("event", 20, 1.5), ("ratio", 4, 0.1)])
def test_events_and_ratios_are_the_papers(runs, kind, count, tolerance):
    claims = [claim for claim in check_claims(runs) if claim.kind == kind]
    assert len(claims) == count
    for claim in claims:
        assert claim.ours == pytest.approx(claim.paper, abs=tolerance), claim
        assert claim.agrees
        assert claim.fitted == (kind == "event" and claim.scenarios.endswith("100"))


def test_the_known_differences_are_shown_as_differences(runs):
    assert [(c.quantity, c.scenarios) for c in check_claims(runs) if not c.agrees] == [
        ("years of absolute decoupling", "MC-000"),
        ("years of absolute decoupling", "FC-100"),
        ("time of peak extraction", "MC-000, MC-100"),
        ("time of peak conditional_entropy", "MC-000, MC-100"),
    ]


def test_the_numbers_in_the_reasons_for_them(runs):
    assert list(REASONS) == [(c.quantity, c.scenarios) for c in check_claims(runs) if not c.agrees]
    faint = runs["FC-100"]
    assert -5e-5 < faint.series("extraction_growth")[0, faint.time <= 120.4].min() < 0
    for run in (runs["MC-000"], runs["MC-100"]):
        assert run.at("extraction", 160) > 0.978 * run.peak("extraction")
        assert run.at("conditional_entropy", 145) > 0.992 * run.peak("conditional_entropy")
        assert run.peak_time("conditional_entropy") < run.peak_time("extraction")


def test_the_check_fails_for_a_changed_model():
    claims = check_claims(as_runs(published_datasets({"rise_delay": 30})))
    assert sum(not claim.agrees for claim in claims if claim.kind == "event") > 15


# Each is false where some scenarios stand in for others, and so lose their cause.
STAND_INS = {
    "rebound": {"FC-100": "FC-000"},
    "overshoot": {"MC-000": "FC-100"},
    "marginal_cost_decouples": {"MC-000": "FC-000", "FC-000": "MC-000"},
    "depreciation_drives_decoupling": {"MC-000 with depreciation": "MC-000 with interest"},
    "decoupling_without_efficiency": {"FC-000": "no growth"},
    "order_of_peaks": {"FC-000": "FC-011"},
    "steady_state": {"FC-000": "FC-010"},
    "bargaining_loss": {"FC-010": "FC-000"},
    "ponzi_debt": {"FC-011": "FC-010"},
    "structure_rises_and_falls": {"MC-000": "MC-100", "MC-100": "MC-000"},
}


@pytest.fixture(scope="module")
def stagnant():
    return as_runs(published_datasets({"delta_y_rise": 0, "eta_drop": 0}))


@pytest.mark.parametrize("conclusion", CONCLUSIONS, ids=lambda c: c.test.__name__)
def test_each_conclusion_holds_as_published_and_can_fail(conclusion, runs, stagnant):
    assert conclusion.can_judge(runs).tolist() == conclusion.test(runs).tolist() == [True]
    known = runs | {"no growth": stagnant["FC-000"]}
    changed = {name: known[other] for name, other in STAND_INS[conclusion.test.__name__].items()}
    assert conclusion.test(runs | changed).tolist() == [False]
    for name in conclusion.scenarios:
        assert conclusion.can_judge(runs | {name: known["no growth"]}).tolist() == [False]
