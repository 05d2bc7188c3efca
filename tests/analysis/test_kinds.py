"""Each kind of result, given to each function that takes one, works or is refused by its kind."""

import inspect
import json
import platform
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
SHORT = {"t_end": 12, "dt": 3, "year_zero": 2000, "outputs": ["population", "debt_ratio"]}
VARY = {"beta_n": "5%", "gamma": "5%"}
KINDS = """run ensemble fit search steady_state continuation elasticities sensitivity
    convergence""".split()
IN_WORDS = {"run": "single run", "steady_state": "steady state"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Each kind as a Dataset and as a file."""
    ds = hf.run_ensemble(VARY, 60, scenario=["MC-100", "FC-100"], seed=1, **SHORT)
    run = hf.simulate("MC-100", **SHORT)
    observed = {"population": {2000 + t: 20 + t**2 / 50 for t in range(0, 12, 2)}}
    goal = {"minimize": {"debt": "debt_ratio_max"}, "t_end": 12, "evaluations": 64, "seed": 1}
    made = [
        run,
        ds,
        hf.calibrate(observed, VARY, n=100, scenario="MC-100", seed=1, **SHORT),
        hf.optimize({"kappa_1": (1, 2)}, **goal),
        hf.steady_state(ds),
        hf.continuation("mu", (0.125, 0.13), "MC-100"),
        hf.elasticities("population_max", t_end=12, parameters=list(VARY)),
        hf.sensitivity(ds, "population_max"),
        hf.convergence(ds, "population_max"),
    ]
    folder = tmp_path_factory.mktemp("kinds")
    for kind, result in zip(KINDS, made, strict=True):
        result.to_netcdf(folder / f"{kind}.nc")
    return {kind: (ds, folder / f"{kind}.nc") for kind, ds in zip(KINDS, made, strict=True)}


def number(kind):
    return "population" if kind == "steady_state" else "population_max"


def explored(source, kind):
    hf.explore(source).close()


def discovered(source, kind):
    if kind in ("ensemble", "steady_state"):  # it takes one scenario
        source = xr.load_dataset(as_file(source)).isel(scenario=0)
    return hf.discover(source, "gamma > 0.01")


def as_file(source):
    if isinstance(source, xr.Dataset):
        source.to_netcdf("source.nc")
        return "source.nc"
    return source


def searched(source, kind):
    goal = {"minimize": {"debt": "mean(debt_ratio_max)"}, "evaluations": 64}
    return hf.optimize({"kappa_1": (1, 2)}, vary=source, scenario="MC-100", **goal)


RUNS, ENSEMBLES = "run ensemble fit", "ensemble fit steady_state"
# Each function, how it is called, and the kinds that it takes.
TABLE = {
    "summary": (lambda x, kind: hf.summary(x, number(kind)), f"run {ENSEMBLES}"),
    "sensitivity": (lambda x, kind: hf.sensitivity(x, number(kind)), ENSEMBLES),
    "convergence": (lambda x, kind: hf.convergence(x, number(kind)), ENSEMBLES),
    "discover": (discovered, ENSEMBLES),
    "difference": (lambda x, kind: hf.difference(x, number(kind)), "ensemble steady_state"),
    "regret": (lambda x, kind: hf.regret(x, number(kind), "max"), "ensemble steady_state"),
    "to_csv": (lambda x, kind: hf.to_csv(x, "a.csv", overwrite=True), " ".join(KINDS)),
    "to_ema": (lambda x, kind: hf.to_ema(x, number(kind)), ENSEMBLES),
    "report": (lambda x, kind: hf.report(x, "a.html", overwrite=True), "ensemble fit search"),
    "calendar": (lambda x, kind: hf.calendar(x), RUNS),
    "accounts": (lambda x, kind: hf.accounts(x, 5, **ONE.get(kind, {})), RUNS),
    "posterior": (lambda x, kind: hf.posterior(x), "fit"),
    "misfit": (lambda x, kind: hf.misfit(x), "fit"),
    "add_members": (lambda x, kind: hf.add_members(x, 2), "ensemble"),
    "run_ensemble": (lambda x, kind: hf.run_ensemble(x).population, f"run {ENSEMBLES}"),
    "run_study": (lambda x, kind: hf.run_study(x), f"{RUNS} search"),
    "optimize": (searched, f"run {ENSEMBLES}"),
    "explore": (explored, f"run {ENSEMBLES}"),
    "simulate": (lambda x, kind: hf.simulate(x, t_end=3), "run search"),
    "system": (lambda x, kind: hf.system(x), "run"),
    "steady_state": (lambda x, kind: hf.steady_state(x), f"run search {ENSEMBLES}"),
    "continuation": (lambda x, kind: hf.continuation("mu", (0.125, 0.13), x), "run"),
    "elasticities": (lambda x, kind: hf.elasticities("population", x, parameters="s"), "run"),
    "plot.fan": (lambda x, kind: hf.plot.fan(x, "population"), "ensemble fit"),
    "plot.scatter": (lambda x, kind: hf.plot.scatter(x, number(kind)), ENSEMBLES),
    "plot.heatmap": (lambda x, kind: hf.plot.heatmap(x, number(kind), *VARY), ENSEMBLES),
    "plot.compare": (lambda x, kind: hf.plot.compare(x, ["population"]), "run"),
    "plot.phase": (lambda x, kind: hf.plot.phase(x, "population", "debt_ratio"), "run"),
    "plot.fit": (lambda x, kind: hf.plot.fit(x), "fit"),
    "plot.pairs": (lambda x, kind: hf.plot.pairs(x), "fit"),
    "plot.tradeoffs": (lambda x, kind: hf.plot.tradeoffs(x), "search"),
    "plot.continuation": (lambda x, kind: hf.plot.continuation(x), "continuation"),
    "plot.convergence": (lambda x, kind: hf.plot.convergence(x), "convergence"),
    "plot.indices": (lambda x, kind: hf.plot.indices(x), "sensitivity elasticities"),
    "plot.indices_over_time": (lambda x, kind: hf.plot.indices_over_time(x), ""),
    "plot.morris": (lambda x, kind: hf.plot.morris(x), ""),
    "plot.boxes": (lambda x, kind: hf.plot.boxes(x), ""),
}
ONE = {"ensemble": {"member": 0, "scenario": "MC-100"}, "fit": {"member": 0}}
# These take that kind, and the example here lacks something else that they need.
LACKING = {
    ("plot.indices_over_time", "sensitivity"): "of a summary",
    ("plot.indices_over_time", "elasticities"): "of a summary",
    ("plot.morris", "sensitivity"): 'design="morris"',
    ("difference", "run"): "several scenarios",
    ("difference", "fit"): "several scenarios",
    ("regret", "run"): "several scenarios",
    ("regret", "fit"): "several scenarios",
}
TAKE_NO_RESULT = """calibrate conclusions lookup observations outputs paper parameters read_series
    scenarios states""".split()


def test_the_table_has_every_public_function():
    public = {name for name in hf.__all__ if inspect.isfunction(getattr(hf, name))}
    public |= {f"plot.{name}" for name in hf.plot.__all__}
    assert public == {*TABLE, *TAKE_NO_RESULT}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_each_kind_works_or_is_refused_by_its_kind(name, results):
    call, takes = TABLE[name]
    for kind, forms in results.items():
        for source in forms:
            if kind in takes.split():
                call(source, kind)
                continue
            with pytest.raises(hf.InputError) as refusal:
                call(source, kind)
            message = str(refusal.value).replace(str(source), "")
            if (name, kind) in LACKING:
                assert LACKING[name, kind] in message
                continue
            what, _, way_out = message.partition(";")
            assert re.search(rf"\ban? [\w ]*{IN_WORDS.get(kind, kind)}", what), (kind, message)
            assert re.search(r"hf\.\w+", way_out), (kind, message)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_says_what_it_is_and_goes_to_a_table(kind, results):
    ds, path = results[kind]
    assert ds.kind == xr.load_dataset(path).kind == kind
    versions = json.loads(ds.library_versions)
    assert list(versions) == ["Python", "NumPy", "Numba", "SciPy"]
    assert (versions["Python"], versions["NumPy"]) == (platform.python_version(), np.__version__)
    hf.to_csv(ds, "memory.csv")
    hf.to_csv(path, "file.csv")
    hf.to_csv(path, "file.xlsx")
    table = pd.read_csv("memory.csv", float_precision="round_trip")
    assert Path("memory.csv").read_text() == Path("file.csv").read_text()
    assert list(pd.read_excel("file.xlsx")) == list(table)
    for name, values in ds.data_vars.items():
        column = f"{name}_0" if "eigenvalue" in values.dims else name
        if values.dtype.kind == "f" and name != "origin":
            first = values.isel(eigenvalue=0, missing_dims="ignore").values
            np.testing.assert_array_equal(np.unique(table[column]), np.unique(first))


@pytest.mark.slow
def test_a_table_of_a_search_has_the_columns_that_are_asked_for(results):
    hf.to_csv(results["search"][0], "a.csv", {"peak": "debt"})
    assert set(pd.read_csv("a.csv")) == {"policy", "kappa_1", "peak"}
    with pytest.raises(hf.InputError, match="did you mean debt"):
        hf.to_csv(results["search"][0], "b.csv", "dept")


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("format-1/result.nc", "ensemble"),
        ("format-2/fit.nc", "fit"),
        ("format-3/search.nc", "search"),
        *((f"format-3/{kind}.nc", kind) for kind in KINDS[4:]),
    ],
)
def test_the_kind_of_an_older_file_is_inferred(file, kind):
    assert "kind" not in xr.load_dataset(DATA / file).attrs
    with pytest.raises(hf.InputError, match=f'kind "{kind}"'):
        hf.plot.boxes(DATA / file)
    hf.to_csv(DATA / file, "a.csv")
    assert len(pd.read_csv("a.csv"))


def test_the_commands_do_not_take_a_steady_state_for_an_ensemble(capsys, no_solving):
    shutil.copy(DATA / "format-3/steady_state.nc", "rest.nc")
    for line in ("add rest.nc -n 2 -o more.nc", "run rest.nc -o again.nc"):
        assert main(line.split()) == 2
        said = capsys.readouterr().err
        assert "is a steady state" in said
        assert "warning" not in said
