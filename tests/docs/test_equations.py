"""The page of equations is read as a program, and must give the solver's numbers."""

import math
import re
from functools import cache

import numpy as np
import pytest

import harmoney_fast as hf
from harmoney_fast._model.definition import HARMONEY
from tests.support import ROOT

PAGE = (ROOT / "docs/equations.md").read_text(encoding="utf-8")
KNOTS = [
    [float(cell) for cell in re.search(rf"^\| {row} \|(.*)\|$", PAGE, re.M)[1].split("|")]
    for row in ("shortage", "utilization")
]
FUNCTIONS = {
    r"\min": min,
    r"\max": max,
    r"\exp": math.exp,
    r"\mathrm{clip}": lambda x: min(max(x, 0), 1),
    r"\mathrm{table}": lambda x: np.interp(x, *KNOTS),
}


def for_each_sector(rows):
    both = (
        tuple(re.sub(r"(?<=[_,])i\b", sector, cell) for cell in row)
        for row in rows
        for sector in "eg"
    )
    return list(dict.fromkeys(both))


GIVEN = dict(for_each_sector(re.findall(r"\| \$([^$=]+)\$ \| `(\w+)` ", PAGE)))
ROWS = for_each_sector(re.findall(r"^\| \$(.+?) = (.+?)\$ \| (.+?) \|", PAGE, re.M))
SYMBOLS = [*GIVEN, *(row[0] for row in ROWS), "t", "P_{0,e}", "P_{0,g}"]
WORDS = "|".join(map(re.escape, sorted([*SYMBOLS, *FUNCTIONS], key=len, reverse=True)))
MARKS = {r"\left(": "(", r"\right)": ")", r"\dfrac{": "((", "}{": ")/(", "}": "))", "^": "**"}
MARKS[r"\cdot"] = "*"
TOKEN = re.compile(f"({WORDS})|({'|'.join(map(re.escape, MARKS))}|\\S)")


def as_python(latex):
    code = ""
    for word, mark in TOKEN.findall(latex):
        piece = MARKS.get(mark, mark) or (
            f"functions[{word!r}]" if word in FUNCTIONS else f"value({word!r})"
        )
        is_product = re.search(r"[\d)]$", code) and re.match(r"[(a-z]", piece)
        code += "*" * bool(is_product) + piece
    return code


def evaluate(known):
    code = {symbol: as_python(latex) for symbol, latex, _ in ROWS}

    @cache
    def value(symbol):
        scope = {"value": value, "functions": FUNCTIONS}
        return known[symbol] if symbol in known else eval(code[symbol], scope)

    return {meaning: value(symbol) for symbol, _, meaning in ROWS}


def test_every_parameter_and_state_has_a_symbol_and_every_state_a_rate():
    states = set(hf.states().name)
    assert set(GIVEN.values()) == set(inputs_of("FC-000")) | states
    assert {f"rate of `{name}`" for name in states} <= {row[2] for row in ROWS}


def inputs_of(scenario):
    return {name: HARMONEY.start(scenario)[name] for name in HARMONEY.parameters}


@pytest.fixture(scope="module")
def unequal():
    """No two parameters are alike and none is 0 or 1, so that a wrong symbol shows."""
    random = np.random.default_rng(1)
    inputs = inputs_of("FC-111") | {"rho_e": 0.03, "rho_g": 0.05, "r_m": 0.01, "phi_0": 0.001}
    inputs |= {"lambda_y_rise": 0.05, "lambda_n_max": 0.7}
    return {name: value * random.uniform(0.96, 0.99) for name, value in inputs.items()}


@pytest.mark.parametrize(
    ("start", "mode"),
    [({}, 0), ({"population": 14}, 1), ({"population": 60}, 2), ({"profit_lag_g": 9}, 4)],
)
def test_the_page_gives_the_solvers_numbers(unequal, start, mode):
    run = hf.simulate("FC-111", unequal, initial=start, t_end=100, dt=2)
    run = run.sel(time=run.time < run.t_stop)
    system = hf.system("FC-111", unequal)
    assert mode in run["mode"]
    for t in run.time.values[::5]:
        now = {name: float(values) for name, values in run.sel(time=t).items()} | unequal
        known = {symbol: now[name] for symbol, name in GIVEN.items()} | {"t": t}
        known |= {f"P_{{0,{i}}}": float(run[f"price_{i}"][0]) for i in "eg"}
        rates = system.rates(t, [now[name] for name in system.names])
        rates = dict(zip(system.names, rates, strict=True))
        for meaning, found in evaluate(known).items():
            if named := re.match(r"(rate of )?`(\w+)`", meaning):
                wanted = (rates if named[1] else now)[named[2]]
                assert found == pytest.approx(wanted, rel=1e-8, abs=1e-10), (meaning, t)
