"""The three kinds of input file, as people really save them."""

import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf

CLEAN = "kappa_1,gamma\n1.25,0.01\n1.5,0.009\n2,0.0125\n"
FRAME = pd.DataFrame({"kappa_1": [1.25, 1.5, 2], "gamma": [0.01, 0.009, 0.0125]})
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
TABLES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", "   "),
    "quoted decimal commas": 'kappa_1,gamma\n"1,25","0,01"\n"1,5","0,009"\n2,"0,0125"\n',
    "sep line": "sep=;\n" + EUROPEAN,
    "title in a code page": ("Läufe für 2026, mit gamma;\n;\n" + EUROPEAN).encode("cp1252"),
    "title that is a name": "gamma\n" + CLEAN,
    "comment": "# from the survey\n" + CLEAN,
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "padded upper case": CLEAN.upper().replace(",", " ,\xa0 "),
    "pandas": FRAME.to_csv(),
    "pandas twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R write.csv2": '"";"kappa_1";"gamma"\n"1";1,25;0,01\n"2";1,5;0,009\n"3";2;0,0125\n',
    "R write.table": '"kappa_1" "gamma"\n"1" 1.25 0.01\n"2" 1.5 0.009\n"3" 2 0.0125\n',
    "header in a comment": "# " + CLEAN,
    "comments around the header": "# runs, May\n#" + CLEAN.replace("\n", "\n# gamma is low\n", 1),
    "header with spaces over commas": CLEAN.replace(",", " ", 1),
    "MATLAB's comments": "% two runs\n% " + CLEAN.replace(",", " "),
    "row of units": CLEAN.replace("\n", "\n-,1/(resources year)\n", 1),
    "row of units with a 1": CLEAN.replace("\n", "\n1,1/yr\n", 1),
    "row of units with a gap": EUROPEAN.replace("\n", "\n;[per year]\n", 1),
    "row of units in words": CLEAN.replace("\n", "\ndimensionless,per year\n", 1),
    "units in the header": CLEAN.replace("kappa_1,gamma", "kappa_1 [-],gamma (1/yr)"),
    "Markdown": "|kappa_1|gamma|\n|---|--:|\n|1.25|0.01|\n|1.5|0.009|\n|2|0.0125|\n",
    "Markdown's fence": f"```csv\n{CLEAN}```\n",
    "header as a Python list": CLEAN.replace("kappa_1,gamma", "# ['kappa_1', 'gamma']"),
    "percent in the header and the cells": "kappa_1,gamma [%]\n1.25,1%\n1.5,0.9%\n2,1.25%\n",
    "percent and exponents": "kappa_1,gamma\n+1.25,1%\n1.5,9E-03\n2.,1.25 %",
}


def save(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def run(vary, n=None):
    return hf.run_ensemble(vary, n, t_end=2, seed=1)


@pytest.mark.parametrize("variant", TABLES)
def test_member_tables_read_like_the_clean_one(variant):
    xr.testing.assert_identical(run(save("members.csv", TABLES[variant])), run(FRAME))


@pytest.mark.parametrize(
    "content",
    [
        "mu,s,my notes\n0.125,0.08,as in the paper\n0.14,0.09,a bit more\n",
        'my notes,mu,s\n"low, as published",0.125,0.08\n,0.14,0.09\n',
        "mu;my notes;s\n0,125;low, as published;0,08\n0,14;run 2 of 2;0,09\n",
        "mu\ts\tmy notes\n0.125\t0.08\tvery bold firms\n0.14\t0.09\tcautious\n",
        "mu\tmy notes\ts\n0.125\tvery bold firms\t0.08\n0.14\t\t0.09\n",
        "my notes\tmu\ts\nvery bold firms\t0.125\t0.08\nless bold\t0.14\t0.09\n",
        'mu,s,my notes\n0.125,0.08,"two\nlines"\n0.14,0.09,"three\n\n# lines, ""here"""\n',
        'my notes,mu,s\n"two\r\nlines",0.125,0.08\n"ends in a break\n",0.14,0.09\n',
        'mu,s,my notes\n0.125,0.08,"\n0.14,0.09,"\n',
        'mu,my notes,s\n0.125,run #1,0.08\n0.14,"run #2",0.09\n',
        "mu,s,my notes\n0.125,0.08,low, as published\n0.14,0.09,high, not so\n",
        'mu s "my notes"\n0.125 0.08 very bold firms\n0.14 0.09 cautious\n',
    ],
)
def test_a_column_of_remarks_is_left_out_with_a_warning(content):
    table = pd.DataFrame({"mu": [0.125, 0.14], "s": [0.08, 0.09]})
    for given in (save("members.csv", content), table.assign(**{"my notes": ["low", None]})):
        with pytest.warns(UserWarning, match="'my notes' holds no numbers"):
            xr.testing.assert_identical(run(given), run(table))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["kappa_1 gamma", "kappa_1, gamma", "my runs\nkappa_1\tgamma"])
@pytest.mark.parametrize("comments", ["# ", ""])
def test_what_numpy_saves(delimiter, header, comments):
    np.savetxt("x.txt", FRAME, delimiter=delimiter, header=header, comments=comments)
    xr.testing.assert_identical(run("x.txt"), run(FRAME))


def test_one_column_with_decimal_commas():
    assert run(save("m.csv", "kappa_1\n1,5\n2,25\n")).kappa_1.values.tolist() == [1.5, 2.25]
    assert run(save("m.csv", "r_l\n-0,01\n0\n1,5E-02\n")).r_l.values.tolist() == [-0.01, 0, 0.015]


def test_workbooks():
    with pd.ExcelWriter("members.xlsx") as book:
        pd.DataFrame({"notes": ["made by hand"]}).to_excel(book, sheet_name="about", index=False)
        FRAME.to_excel(book, sheet_name="runs", startrow=2, startcol=1)
    xr.testing.assert_identical(run("members.xlsx"), run(FRAME))

    book = openpyxl.load_workbook("members.xlsx")
    book["about"]["A5"] = 3
    book.save("members.xlsx")
    with pytest.raises(hf.InputError, match="several sheets"):
        run("members.xlsx")
    book["runs"].title = "Members"
    book.save("members.xlsx")
    xr.testing.assert_identical(run("members.xlsx"), run(FRAME))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mu,s\n0.1,0.08\n0.1,\n", r"line 3 \(row 2\), column s: the cell is empty"),
        ("mu,s\n\n0.1\n", r"line 3 \(row 1\), column s: the cell is empty"),
        ("mu,s\n0.1,abc\n", "line 2.*column s: 'abc' is not a number"),
        ("mu,s\nabc,def\n0.1,0.1\n", "line 2.*column mu: 'abc' is not a number"),
        ("mu,s\n0.1,0.1\n#N/A,0.1\n", "line 3.*column mu: '#N/A' is not a number"),
        ("mu,s\n0.1,NaN\n", "line 2.*column s: 'NaN' is not a number"),
        ("mu,s\n0.1,-1\n", "line 2, column s = -1 is outside"),
        ("mu,s\n0,1,0,08\n", "line 2: column 3 has no header"),
        ("mu,MU\n0.1,0.1\n", "line 1: mu_e is given twice"),
        ("kapa_1,s\n1,0.1\n", "line 1: .*did you mean kappa_1"),
        ("kapa_1\n1\n", "line 1: .*did you mean kappa_1"),
        ("mu;lambda_y\n0,1;1.000\n", "line 2.*1.000 could be 1 or 1000"),
        ('mu,lambda_y\n0.1,"1,000"\n', "line 2.*1,000 could be 1 or 1000"),
        ("# kapa_1 mu\n1.2 0.1\n", "line 1: .*did you mean kappa_1"),
        ("# kappa_1 mu s\n1.2 0.1\n", "line 2.*column s: the cell is empty"),
        ("mu,r_l\n-,%\n0.1,5\n", "r_l is given in '%'"),
        ("mu,r_l [1/month]\n0.1,0.004\n", "r_l is given in '1/month'"),
        ("mu,s\n1,-\n0.1,0.1\n", "line 2.*column s: '-' is not a number"),
        ("mu,s\nn/a,n/a\n0.1,0.1\n", "line 2.*column mu: 'n/a' is not a number"),
        ("mu,s,why\n0,1,0,08,low\n", "line 1: unknown parameter 'why'"),
        ("0.1,0.2\n", "no header"),
        ("mu,s\n", "no members"),
        ("", "no header"),
        (b"PK\x03\x04 cut short", "cannot be read as an .xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_bad_tables_are_refused_with_file_line_and_cause(content, message):
    with pytest.raises(hf.InputError, match=f"bad.csv.*{message}"):
        run(save("bad.csv", content))


@pytest.mark.parametrize(
    "content",
    [
        "kappa_1 1.2 1.8 NA unif\ngamma -4.6 0.1 NA lognorm\n",
        "# name, bounds\nkappa_1,1.2,1.8,,unif\n\ngamma,-4.6,0.1,,lognorm # log space\n",
        "kappa_1\t1.2\t1.8\ngamma\t-4.6\t0.1\tlognorm\n",
        "kappa_1   1.2  1.8 unif\r\n  gamma  -4.6  0.1 lognorm".encode("utf-8-sig"),
        "name;low;high;dist\nKappa_1;1,2;1,8;unif\ngamma;−4,6;0,1;lognorm\n",
        "kappa_1, 1.2, 1.8\ngamma, -4.6, 0.1, lognorm\n",
    ],
)
def test_salib_files(content):
    vary = {
        "kappa_1": (1.2, 1.8),
        "gamma": {"dist": "lognormal", "median": np.exp(-4.6), "sigma": 0.1},
    }
    xr.testing.assert_allclose(run(save("params.txt", content), 5), run(vary, 5), rtol=1e-12)


@pytest.mark.parametrize(
    "content",
    [
        "name low high unit\nr_l 0.03 0.05 1/yr\nmu 0.1 0.2 -\ndelta 0.02 0.04 1/yr\n",
        "# name low high unit\nr_l 0.03 0.05 1/yr\nmu 0.1 0.2 1\ndelta 0.02 0.04 1/yr\n",
        "Unit,Parameter,Max,Min\n1/yr,r_l,0.05,0.03\n,mu,0.2,0.1\n1/yr,delta,0.04,0.02\n",
        "name,default,lower_bound,upper_bound\nr_l,.04,.03,.05\nmu,.13,.1,.2\ndelta,.03,.02,.04",
        "name low high remark\nr_l 0.03 0.05 the banks' rate\nmu 0.1 0.2\ndelta 0.02 0.04 wear\n",
        ",low,high\nr_l,0.03,0.05\nmu,0.1,0.2\ndelta,0.02,0.04\n",
        ",name,low,high\n0,r_l,0.03,0.05\n1,mu,0.1,0.2\n2,delta,0.02,0.04\n",
        "Parameter;von;bis\nr_l;0,03;0,05\nmu;0,1;0,2\ndelta;0,02;0,04\n",
    ],
)
@pytest.mark.filterwarnings("ignore:the header is read")
def test_a_header_says_what_the_columns_of_a_parameter_file_are(content):
    vary = {"r_l": (0.03, 0.05), "mu": (0.1, 0.2), "delta": (0.02, 0.04)}
    xr.testing.assert_identical(run(save("params.txt", content), 5), run(vary, 5))


def test_a_mean_and_a_deviation_are_not_bounds():
    ds = run(save("params.txt", "name mean sd\nr_l 0.01 0.02\n"), 5)
    assert json.loads(ds.study)["vary"]["r_l"] == {"dist": "normal", "mean": 0.01, "sd": 0.02}


def test_units_without_a_header_are_groups_as_in_salib_but_not_silently():
    with pytest.warns(UserWarning, match="'1/yr' is read as a group"):
        run(save("params.txt", "r_l 0.03 0.05 1/yr\n"), 5)


@pytest.mark.parametrize("line", ["tau_pi 4 1 2 weibull", "tau_pi 4 0.5 1 triang"])
def test_numbered_groups_are_read_as_salib_reads_them(line):
    from SALib.util import read_param_file

    path = save("params.txt", f"mu 0.1 0.2 1 unif\n{line}\ns 0.07 0.09 2 unif\n")
    xr.testing.assert_identical(run(path, 5), run(read_param_file(path), 5))


def test_a_third_number_is_told_from_a_group():
    def location(content):
        return json.loads(run(save("p.txt", content), 5).study)["vary"]["tau_pi"]["args"][1]

    assert location("mu 0.1 0.2 1 unif\ntau_pi 4 1 2 1 weibull\n") == 2
    assert location("mu,0.1,0.2,1,unif\ntau_pi,4,1,2,,weibull\n") == 2
    assert location("mu 0.1 0.2\ntau_pi 4 1 0.5 weibull\n") == 0.5
    with pytest.warns(UserWarning, match="third number of weibull"):
        assert location("mu 0.1 0.2\ntau_pi 4 1 2 weibull\n") == 2


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("dist", "did you mean dists"),
        ("group", "did you mean groups"),
        ("corr_matrix", "correlations"),
    ],
)
def test_unknown_keys_of_a_problem_are_refused(key, message):
    with pytest.raises(hf.InputError, match=f"{key}.*{message}"):
        run({"names": ["mu"], "bounds": [[0.1, 0.2]], key: ["norm"]}, 5)


def test_keys_that_salib_adds_pass():
    from SALib import ProblemSpec

    problem = {"names": ["mu", "s"], "bounds": [[0.1, 0.2], [0.07, 0.09]]}
    used = ProblemSpec(problem).sample_sobol(8).evaluate(lambda x: x.sum(1)).analyze_sobol()
    assert {"outputs", "sample_scaled"} <= used.keys()
    xr.testing.assert_equal(run(used, 5), run(problem, 5))


def test_salib_groups_are_kept():
    ds = run(save("params.txt", "mu 0.1 0.2 firms\nkappa_1 1 2 firms\ns 0.07 0.09 2\n"), 5)
    assert json.loads(ds.study)["groups"] == {"mu": "firms", "kappa_1": "firms", "s": "2"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mu 0.1 0.2\ns 0.1\n", "line 2: s: unif takes 2 numbers"),
        ("mu 0.1 0.2\nkapa_1 1 2\n", "line 2: .*did you mean kappa_1"),
        ("mu 0.2 0.1\n", "line 1: mu: low 0.2 must be under"),
        ("mu 0.1 0.2 NA uniff\n", "line 1: .*did you mean unif"),
        ("mu 0.1\ns 0.1 0.2\n", "line 1: mu: unif takes 2 numbers"),
        ("name low high unit\nr_l 3 5 %\n", "line 2: r_l is given in '%'"),
        ("name low high dist\nr_l 3 5 uniff\n", "line 2: .*did you mean unif"),
        ("mu abc 0.2\ns 0.1 0.2\n", "line 1"),
    ],
)
def test_bad_salib_files(content, message):
    with pytest.raises(hf.InputError, match=f"params.txt, {message}"):
        run(save("params.txt", content), 5)


STUDY = """n = 10
seed = 1
t_end = 2
progress = false

[vary]
kappa_1 = [1.2, 1.8]
gamma = "±10%"
"""


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("cp1252"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("n = 10", "N = 1e1"),
        STUDY.replace('"±10%"', "“10 %”").replace(" = ", "\xa0=\xa0"),
        STUDY.replace("false", "False"),
    ],
)
def test_study_files_read_like_the_clean_one(content):
    expected = run({"kappa_1": (1.2, 1.8), "gamma": "10%"}, 10)
    xr.testing.assert_identical(hf.run_study(save("study.toml", content)), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STUDY.replace("seed", "sead"), "unknown key 'sead'; did you mean seed"),
        (STUDY + 'scenario = "MC-000"\n', r"scenario stands under \[vary\]"),
        (STUDY.replace("[1.2, 1.8]", "(1.2, 1.8)"), "line 7.*square brackets"),
        (STUDY.replace('"±10%"', "10%"), "line 8.*percentage in quotes"),
        ("scenario = FC-000\n", "line 1.*text in quotes"),
        ("dt = 0,5\n", "line 1.*with a point"),
        ('members = "absent.csv"\n', "absent.csv: no such file"),
        ('members = "a.csv"\n' + STUDY, "either members or vary"),
        (STUDY.replace("1.8]", "1.1]"), "kappa_1: low"),
        ("", "vary must say"),
    ],
)
def test_bad_study_files(content, message):
    with pytest.raises(hf.InputError, match=f"study.toml.*{message}"):
        hf.run_study(save("study.toml", content))


def test_a_study_finds_its_files_beside_itself():
    Path("project/data").mkdir(parents=True)
    save("project/data/new.csv", CLEAN)
    save("project/params.txt", "mu 0.1 0.2")
    by_table = hf.run_study(
        save("project/a.toml", 'members = "data\\new.csv"\nout = "a.nc"'), t_end=2
    )
    assert by_table.kappa_1.values.tolist() == [1.25, 1.5, 2]
    assert Path("project/a.nc").exists()
    assert hf.run_study(save("project/b.toml", 'vary = "params.txt"\nn = 9'), n=3).mu.size == 3


def test_files_past_a_limit_are_refused():
    with open("huge.csv", "wb") as file:
        file.truncate(5 * 10**9)
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(101 * 10**6))
    save("long.csv", "mu\n" + "1\n" * 2_000_001)
    for name in ("huge.csv", "bomb.xlsx", "long.csv"):
        with pytest.raises(hf.InputError, match=f"{name}.*limit"):
            run(name)
    with pytest.raises(hf.InputError, match="5 GB; the limit is 100 kB"):
        hf.run_study("huge.csv")
