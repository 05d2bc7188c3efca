import io
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.commands import COMMANDS
from harmoney_fast._cli.main import main
from harmoney_fast._cli.parser import build_parser
from tests.support import ROOT, harmoney, run_python, write_study


@pytest.fixture
def shell(capsys):
    def shell(line, code=0):
        assert main(shlex.split(line)) == code
        return capsys.readouterr()

    return shell


def test_help_and_version_import_nothing_heavy():
    assert harmoney("--version").stdout == f"harmoney_fast {hf.__version__}\n"
    code = """
import atexit, sys
atexit.register(lambda: print({"numba", "numpy", "xarray"} & set(sys.modules)))
from harmoney_fast._cli.main import main
main(["--help"])
"""
    assert run_python(code).stdout.endswith("set()\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    example = capsys.readouterr().out.split("example:\n  harmoney ")[1]
    assert build_parser().parse_args(shlex.split(example)).command == command


def test_init_writes_the_examples_and_keeps_what_exists(shell):
    shell("init studies")
    assert sorted(os.listdir("studies")) == sorted(
        path.name for kind in ("toml", "py") for path in ROOT.glob(f"ensembles/*.{kind}")
    )
    Path("studies/baseline.toml").write_text("mine")
    assert "kept" in shell("init studies").out
    assert Path("studies/baseline.toml").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("study", sorted(ROOT.glob("ensembles/*.toml")), ids=lambda path: path.stem)
def test_each_example_study_runs_with_the_commands_in_its_comments(study, shell):
    shell("init")
    lines = [
        line.split("  harmoney ")[1]
        for line in study.read_text().split("\n")
        if "  harmoney " in line
    ]
    n = 4 if lines[0].startswith("optimize") else 256
    assert f"wrote {study.stem}.nc" in shell(f"{lines[0]} -n {n}").out
    for line in lines[1:]:
        assert shell(line).out


def test_run_reports_and_a_result_runs_again(shell):
    said = shell(f"run {write_study(n=5, t_end=9)} -n 1e1 --seed 0 -j 1")
    assert said.out.startswith("10 members")
    assert "wrote study.nc\n" in said.out
    shell("run study.nc -o again.nc")
    xr.testing.assert_identical(
        xr.load_dataset("again.nc"), hf.run_study("study.toml", n=10, seed=0)
    )
    assert "exists" in shell("run study.toml", 2).err
    assert "is the input" in shell("run study.nc --overwrite", 2).err


@pytest.mark.slow
def test_simulate_writes_netcdf_csv_and_a_picture(shell):
    expected = hf.simulate("MC-100", {"kappa_1": 1.3}, initial={"population": 7})
    line = "simulate mc100 --set Kappa_1=1.3 --set initial_population=7"
    assert "ok at t = 300" in shell(f"{line} -o a.nc --plot a.png").out
    shell(f"{line} -o a.csv")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), expected)
    xr.testing.assert_identical(hf.run_study("a.nc"), expected)
    np.testing.assert_allclose(pd.read_csv("a.csv").debt_ratio, expected.debt_ratio)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_suggested_command_works_where_harmoney_is_not_on_the_path():
    bare = os.environ | {"PATH": ""}
    line = harmoney("init", "my studies", env=bare).stdout.split("next: ")[1]
    subprocess.run(f"{line.strip()} -n 2", shell=True, env=bare, check=True)
    assert Path("baseline.nc").exists()


def test_changes_formulas_and_outputs_as_options(shell):
    changes = {
        "r_l": {"start": 3, "years": 2, "to": 0.08},
        "beta_n": {"path": {0: 0.03, 5.5: 0.02}},
        "s": {"path": {0: 0.08, 9: 0.07}},
    }
    keywords = {"changes": changes, "formulas": {"x": "real_gdp / population"}, "t_end": 9}
    keywords["outputs"] = ["x", "x_at_4.5", "r_l_path"]
    Path("s.csv").write_text("year,s\n0,0.08\n9,0.07\n")
    options = """--change r_l:start=3,years=2,to=0.08 --change beta_n:path=0:0.03,5.5:0.02
        --change s:path=s.csv --formula 'x = real_gdp / population' --outputs x,x_at_4.5,r_l_path"""
    assert "x_at_4.5 = " in shell(f"simulate FC-000 --t-end 9 {options} -o one.nc").out
    xr.testing.assert_identical(xr.load_dataset("one.nc"), hf.simulate(**keywords))
    shell(f"run {write_study(n=5, seed=1, t_end=9)} {options}")
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study("study.toml", **keywords))


@pytest.mark.slow
def test_a_run_counts_its_troubles_and_suggests_commands_that_work(shell):
    Path("wide.toml").write_text("""
        n = 200
        seed = 1
        outputs = ["debt_ratio_max"]
        vary = { mu = [0.08, 0.16], r_l = [0, 0.12] }
        scenario = { "it's $HOME" = "MC-100", "-full cost" = "FC-100" }
    """)
    summary, advice = shell("run wide.toml -o 'my runs.nc'").out.split("next:\n")
    ds = xr.load_dataset("my runs.nc")
    for flag, words in {"runaway": "ran away", "die_off": "died off"}.items():
        assert 0 < ds[flag].sum() < 400
        assert f" {int(ds[flag].sum())} {words} (" in summary
        assert f" {int(ds[flag][0].sum())} {words}," in summary.split("it's $HOME:")[1]
    assert f" {int((ds.status > 0).sum())} ended early (" in summary
    commands = [re.split("harmoney(?:_fast)? ", line)[1] for line in advice.splitlines()]
    assert [c.split()[0] for c in commands] == ["report", "difference", "sensitivity", "discover"]
    for command in commands:
        assert shell(command).out


@pytest.mark.parametrize("relative", [False, True])
def test_difference_gives_the_spread_and_the_signs(relative, shell):
    options = {"scenario": ["FC-100", "MC-100"], "seed": 1, "outputs": "capital_max"}
    ds = hf.run_ensemble({"gamma": "5%"}, 21, **options)
    ds.to_netcdf("a.nc")
    line = "difference a.nc capital_max --against mc100" + " --relative" * relative
    (row,) = pd.read_csv(io.StringIO(shell(f"{line} --csv").out)).to_dict("records")
    full, marginal = ds.capital_max.values
    effect = (full - marginal) / (marginal if relative else 1)
    expected = np.quantile(effect, [0.05, 0.5, 0.95])
    np.testing.assert_allclose([row["5%"], row["median"], row["95%"]], expected)
    assert (row["higher"], row["lower"]) == ((effect > 0).sum(), (effect < 0).sum())
    assert "less MC-100" in shell(line).out


def test_analyses_of_a_file(shell, healthy):
    healthy.to_netcdf("runs.nc")
    table = pd.read_csv(io.StringIO(shell("sensitivity runs.nc capital_max --csv").out))
    expected = hf.sensitivity(healthy, "capital_max")
    np.testing.assert_allclose(table.prcc, expected.prcc.sel(parameter=table.parameter.values))
    assert table.share.is_monotonic_decreasing
    assert "some of the times" in shell("sensitivity runs.nc capital").out
    assert "box 1: " in shell("discover runs.nc 'capital_max > 110'").out
    shell("export runs.nc capital_max -o a.csv")
    assert len(pd.read_csv("a.csv")) == 400


@pytest.mark.parametrize("table", ["parameters", "states", "outputs", "scenarios"])
def test_list(table, shell):
    listed = [line.split()[0] for line in shell(f"list {table}").out.split("\n\n")[0].splitlines()]
    assert listed == ["name", *getattr(hf, table)().name]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("run nothing.toml", "nothing.toml: no such file"),
        ("run a.toml -n ten", "not a whole number"),
        ("simulate FC-002", "unknown scenario"),
        ("simulate FC-000 --set kapa_1=1", "did you mean kappa_1"),
        ("simulate FC-000 --set mu", "name=value"),
        ("simulate FC-000 --set mu=x", "--set mu: 'x' is not a number"),
        ("simulate FC-000 -o a.txt", "must end in .nc or .csv"),
        ("simulate FC-000 --change r_l=0.08", "as in r_l:start=80,to=0.08"),
        ("simulate FC-000 --change r_l:start=x,to=1", "--change r_l start: 'x' is not a number"),
        ("simulate FC-000 --change gamma:start=9,by=-1", "in year 9"),
        ("simulate FC-000 --formula real_gdp/population", "name=formula"),
        ("simulate FC-000 --model nothing.py", "no model file"),
        ("report nothing.nc -o a.html", "no such file"),
        ("paper -n 5", "need --vary"),
    ],
)
def test_a_mistake_gives_one_line_and_exit_code_2(line, message, shell, no_solving):
    said = shell(line, 2)
    assert (said.out, said.err.count("\n"), os.listdir()) == ("", 1, [])
    assert message in said.err


def test_a_change_by_a_percentage_is_refused_as_ambiguous(capsys):
    assert main(["simulate", "MC-100", "--change", "r_l:start=80,by=10%"]) == 2
    assert "factor=1.1" in capsys.readouterr().err


def test_difference_warns_of_real_money_at_different_start_prices(shell):
    options = {"scenario": ["FC-100", "MC-100"], "seed": 1, "outputs": "real_gdp_max"}
    hf.run_ensemble({"gamma": "5%"}, 5, **options).to_netcdf("a.nc")
    for flag in ("", " --relative"):
        assert shell(f"difference a.nc real_gdp_max{flag}").err.count("own start prices") == 1


@pytest.mark.slow
def test_the_main_job_waits_for_no_library_that_it_does_not_need():
    code = f"""
import sys
from harmoney_fast._cli.main import main
assert main(["run", {str(ROOT / "ensembles" / "baseline.toml")!r}, "-n", "200"]) == 0
assert main(["sensitivity", "baseline.nc", "debt_ratio_max"]) == 0
print({{"scipy.stats", "distributed", "netCDF4", "matplotlib", "sklearn"}} & set(sys.modules))
"""
    assert run_python(code).stdout.endswith("set()\n")


@pytest.mark.slow
def test_a_report_is_the_same_from_one_process_and_from_several(wide):
    wide.drop_vars(["resources", "capital", "extraction", "participation"]).to_netcdf("wide.nc")
    assert harmoney("report", "wide.nc", "-o", "forked.html").returncode == 0
    alone = os.environ | {"LOKY_MAX_CPU_COUNT": "1"}
    assert harmoney("report", "wide.nc", "-o", "alone.html", env=alone).returncode == 0
    assert Path("forked.html").read_bytes() == Path("alone.html").read_bytes()
