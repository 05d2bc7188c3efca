"""Members, parameter files, paths and typed numbers. " / " is a new line."""

from pathlib import Path

import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._model.custom.argument import definition_of
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._study.factors import factors_of
from harmoney_fast._study.member_tables import members_from_frame
from harmoney_fast._study.parameter_file import read_vary_file
from harmoney_fast._study.paths import read_path
from harmoney_fast._tables.cells import typed_number

pytestmark = pytest.mark.filterwarnings("error")

KNOWN = factors_of(HARMONEY)
NAMES = "x id run row index name source case year value low note p10".split()
POINTS = ((0, 0.03), (50, 0.04))


def save(text):
    Path("table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return Path("table.csv")


def columns(members):
    return dict(zip(members.names, members.values.T.tolist(), strict=True))


def model_with(name):
    model = hf.Model("mine")
    model.parameter(name, 1.0)
    return factors_of(definition_of(model))


@pytest.mark.parametrize("name", NAMES)
def test_the_models_names_come_first(name):
    model, expected = model_with(name), {name: [1, 2], "mu": [0.1, 0.2]}
    frame = pd.DataFrame(expected)
    for text in (frame.to_csv(), frame.to_csv(index=False), "# " + frame.to_csv(index=False)):
        assert columns(read_vary_file(save(text), model)) == expected
    assert columns(read_vary_file(save(f"{name} / 1 / 2"), model)) == {name: [1, 2]}
    for given in (frame, frame.set_index(name)):
        assert columns(members_from_frame(given, model)) == expected


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("header", ["", "name,value,min,max,source / "])
def test_a_parameter_may_be_called_like_a_heading_of_its_file(name, header):
    lines = f"{name},1,0,2,me / mu,0.1,0.1,0.2,you" if header else f"{name},0,2 / mu,0.1,0.2"
    entries = read_vary_file(save(header + lines), model_with(name))
    assert [(e.name, e.distribution["high"]) for e in entries] == [(name, 2), ("mu", 0.2)]


def test_a_row_of_units_is_no_header_though_a_parameter_is_called_year():
    members = read_vary_file(save("tau_p / year / 1 / 2"), model_with("year"))
    assert columns(members) == {"tau_p": [1, 2]}


@pytest.mark.parametrize(
    "text",
    [
        "x,mu / 1,0.1 / 2,0.2",
        "seed,42 / mu / 0.1 / 0.2",
        "mu / 0.1 / 0.2 / Source: my survey",
        "run,mu / 1,0.1 / 2,0.2 / Notes: / both are guesses",
    ],
)
def test_members(text):
    assert columns(read_vary_file(save(text), KNOWN)) == {"mu": [0.1, 0.2]}


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("x,mu / 0.5,0.1 / 0.7,0.2", [0.1, 0.2], "'x' names no parameter"),
        (",mu / 0.5,0.1 / 0.7,0.2", [0.1, 0.2], "'' names no parameter"),
        ("0.3 / mu / 0.1 / 0.2", [0.1, 0.2], "line 1"),
        ("r_l / 0.1 / -9999", [0.1, -9999], "line 3: -9999 .*missing.* r_l"),
    ],
)
def test_members_with_a_warning(text, expected, message):
    with pytest.warns(hf.InputWarning, match=message):
        assert read_vary_file(save(text), KNOWN).values[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu,s / 0.1,0.1 / 0.2*,0.2 p", r"line 3.*'0.2\*' is not a number"),
        ("mu,s / 0.1,0.1 / -,-", "line 3.*'-' is not a number"),
        ("r_l,gamma / 0.1/yr,0.1/yr / 0.1,0.1", "line 2.*unit or mark '/yr'"),
        ("mu,note / 0.1,a\0b", "line 2: .*NUL"),
        ("mu,note / " + "0.1,ab / " * 999 + "0.1,\0", "line 1001: .*NUL"),
        ("mu,0.1,0.2 / s,abc,def", "line 2"),
        ("mu,0.1x,0.2x / s,0.1,0.2", "line 1"),
        ("name,low,high / mu,0.1,0.2 / kapa_1,1x,2x", "line 3"),
    ],
)
def test_bad_members_and_bounds(text, message):
    with pytest.raises(hf.InputError, match=message):
        read_vary_file(save(text), KNOWN)


@pytest.mark.parametrize(
    "text",
    [
        "0,0.03 / 50,0.04",
        "Version,2 / year,rate / yr,1/yr / 0,0.03 / 50,0.04 / Source,me",
        "my path / made in 2020 / 0 0.03 / 50 0.04 / from the survey of 2019",
        "# value year / 0.03 0 / 0.04 50",
        "r_l [1/yr],year / 0.03,0 / 0.04,50",
        "a,year / 0.03,0 / 0.04,50",
        "when,tau_p / yr,year / 0,0.03 / 50,0.04",
        ",year,value / 0,0,0.03 / 1,50,0.04",
        ",0 / 0,0.03 / 50,0.04",
        '"value" "year" / "1" 0.03 0 / "2" 0.04 50',
        "year,rate [%] / 0,3% / 50,4%",
    ],
)
def test_paths(text):
    assert read_path(save(text)) == POINTS


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("year,x / 0,0.03 / 50*,0.04 p", POINTS, r"line 3: .*'50\*'.*flag"),
        ("year,x / 0 r,0.03 r / 50,0.04", POINTS, "line 2: .*'0 r'.*flag"),
        ("year,x / 0,0.03 / 50,-999", ((0, 0.03), (50, -999)), "year 50: -999 .*missing"),
    ],
)
def test_paths_with_a_warning(text, expected, message):
    with pytest.warns(hf.InputWarning, match=message):
        assert read_path(save(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,r_l / 0,0.03 1/yr / 50,0.04 1/yr", "line 2: .*unit or mark '1/yr'"),
        ("0,0.03 per year / 50,0.04 per year", "line 1: .*unit or mark 'per year'"),
        ("0 yr,0.03/yr / 50 yr,0.04/yr", "line 1: .*unit or mark 'yr'"),
        ("year;r_l / 0;0,03/a / 50;0,04/a", "line 2: .*unit or mark '/a'"),
        ("0 3 % / 50 4 %", "given in '%'"),
        ("# t rate[%] / 0 3 / 50 4", "given in"),
        ("year,x / 0,0.03 / 50x,0.04x", "line 3"),
        ("year,x / 0,0.03 / 9,0.03 / 50;0.04", "line 4"),
    ],
)
def test_bad_paths(text, message):
    with pytest.raises(hf.InputError, match=message):
        read_path(save(text))


@pytest.mark.parametrize(
    "line",
    [
        'params.gamma = "0.011"',
        'initial.population = "7"',
        'vary.gamma = "0.011"',
        'vary.gamma = "[0.01, 0.02]"',
        'vary.gamma = ["0.01", "0.02"]',
        'vary.gamma = { dist = "normal", mean = "0.01", sd = 0.001, low = 0 }',
        'vary.gamma = { values = ["0.01"] }',
        'changes.r_l = { start = "80", to = 0.08 }',
        't_end = "50"',
    ],
)
def test_a_number_in_quotes(line, no_solving):
    Path("study.toml").write_text(f'n = 4\nvary.mu = "5%"\n{line}\n')
    with pytest.raises(hf.InputError, match="no quotes"):
        hf.run_study("study.toml")


def test_a_typed_number():
    assert list(map(typed_number, ["1,5", " 2.5 ", "5%", "1.234"])) == [1.5, 2.5, 0.05, 1.234]
    with pytest.raises(hf.InputError, match="^1,234 could be 1.234 or 1234$"):
        typed_number("1,234")
