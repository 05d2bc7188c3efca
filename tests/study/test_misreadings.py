"""Tables that could be taken for something that they are not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._study.check import check_study


def study(content, n=4):
    Path("table.txt").write_text(content, encoding="utf-8")
    return check_study("table.txt", n).to_dict()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,low [%],high [%]\nr_l,3,5\n", "convert it"),
        ("name,low,high\n-,%,%\nr_l,3,5\n", "convert it"),
        ("name,low,high\nr_l [%],3,5\n", "convert it"),
        ("r_l 3 5 %\n", "convert it"),
        ("# r_l mu\n# % -\n5 0.1\n", "convert it"),
        ("name,mean,sd,dist\nr_l,0.05,0.1,unif\n", "normal distribution, not unif"),
        ("name,mean,sd,dist\nmu,0.13,0.1,lognorm\n", "normal distribution, not lognorm"),
        ("name,low,high,mean\nmu,0.1,,0.13\n", "line 2: mu has no high"),
        ("name,default,range\nr_l,0.05,0.1\n", "low and high, or mean and sd"),
        ("name,mean,variance\nr_l,0.01,0.04\n", "low and high, or mean and sd"),
        ("s,0.07,0.09,1\nmu,0.1,,1\n", "line 2: a bound is empty"),
        ("mu 0.1 0.13 0.2\n", "third number 0.2"),
        ("mu 0.1 0.2 lognormal\n", "did you mean lognorm"),
    ],
)
def test_refused(content, message):
    with pytest.raises(hf.InputError, match=message):
        study(content)


@pytest.mark.parametrize(
    ("content", "n", "message"),
    [
        ("name,p5,p95\nr_l,0.01,0.04\n", 4, "'p5' as low and 'p95' as high"),
        ("name,low,high,dist\nr_l,0.03,0.05,norm\n", 4, "headed as bounds"),
        ("mu 0.1 0.2 -\n", 4, "read as a group"),
        ("kappa_1,mu\n1,2,0.1\n", None, "decimal comma"),
    ],
)
def test_read_with_a_warning(content, n, message):
    with pytest.warns(UserWarning, match=message):
        study(content, n)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "r_l 0.03 0.05 uniform\n",
        "r_l,0.03,0.05,nan\n",
        "name,low,high\nr_l (1/yr),0.03,0.05\n",
        "name,low [1/yr],high [1/yr]\nr_l,0.03,0.05\n",
        "name,low [%],high [%],unit\nr_l,3%,5%,%\n",
    ],
)
def test_read_like_the_plain_line(content):
    assert study(content) == study("r_l 0.03 0.05\n")


def test_a_distribution_that_is_spelt_out_is_no_group():
    assert study("r_l 0.05 0.1 normal\n") == study("r_l 0.05 0.1 NA norm\n")


def test_missing_groups_of_a_problem_are_not_one_group():
    problem = {"names": ["mu", "s"], "bounds": [[0.1, 0.2], [0.07, 0.09]], "groups": [np.nan] * 2}
    assert check_study(problem, 4).design.groups == {}


def test_a_frame_keeps_the_parameters_in_its_index_and_may_have_units():
    frame = pd.DataFrame({"r_l": [0.03, 0.05], "mu": [0.1, 0.12]})
    for given in (frame.set_index("r_l"), frame.rename(columns={"r_l": "r_l [1/yr]"})):
        np.testing.assert_array_equal(check_study(given).members.values, frame)
    with pytest.raises(hf.InputError, match="convert it"):
        check_study(frame.rename(columns={"r_l": "r_l [%]"}))
