"""A mistake gets a few lines that name the file, the line and the cause."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import harmoney_fast as hf

HEAD = """import math
import numpy as np
import harmoney_fast as hf
model = hf.Model("mine")
model.parameter("damage", 0.5, low=0)
"""
ADDS = '@model.adds("population")\ndef migration(t, s, p, f):\n    '

# The line at fault is marked with #!
MISTAKES = [
    (ADDS + "return s.populaton #!", "unknown state 'populaton'; did you mean population"),
    (ADDS + "return p.damag #!", "did you mean damage"),
    (ADDS + "return s.extraction #!", "use f.extraction"),
    (ADDS + "return p.mu #!", "use p.mu_e or mu_g"),
    (ADDS + "if s.population > 20: #!\n        return 1\n    return 0", "np.where"),
    (ADDS + "return 1 if 0 < t < 5 else 0 #!", "np.where"),
    (ADDS + "return (t > 1) and (t < 2) #!", "join conditions by &"),
    (ADDS + "return math.erf(t) #!", "math.erf is not supported"),
    (ADDS + "try:\n        return int(t) #!\n    except:\n        return 0", "a plain number"),
    (ADDS + "return np.arctan(t) #!", "np.arctan is not supported"),
    (ADDS + "return round(t) #!", "needs a plain number"),
    (ADDS + "return t % 2 #!", "not supported"),
    (ADDS + "return [1, 2][t] #!", "needs a plain number"),
    (ADDS + "return exp(t) #!", "import it from math"),
    (ADDS + "return np.expp(t) #!", "did you mean exp"),
    (ADDS + "return f.gdp_growth #!", "add a state that lags"),
    (ADDS + "s.population = 3 #!\n    return 0", "cannot set s.population"),
    (ADDS + "return 1 / 0 #!", "ZeroDivisionError"),
    (ADDS + "return (t #!", "never closed"),
    ("def helper(x):\n    return x.real #!\n" + ADDS + "return helper(t)", "cannot be done"),
    ('@model.adds("population") #!\ndef f(t, s, p, f):\n    t + 1', "returns nothing"),
    ('@model.adds("population") #!\ndef f(t, s, p, f):\n    return t, t', "this is a tuple"),
    ('@model.adds("population") #!\ndef f(s, p):\n    return 0', r"takes \(t, s, p, f\)"),
    ('@model.drives("r_l")\ndef f(t, s, p, f):\n    return f.inflation #!', "depends on itself"),
    ('@model.drives("delt") #!\ndef f(t, s, p):\n    return 0', "did you mean delta"),
    ('@model.replaces("invest") #!\ndef f(t, s, p):\n    return 0', "did you mean investment"),
    ('@model.rate("population") #!\ndef f(t, s, p):\n    return 0', "use `adds`"),
    (
        'model.drives("mu")(lambda t, s, p: 0)\nmodel.drives("mu_e")(lambda t, s, p: 1) #!',
        "line 6 has given mu_e its equation",
    ),
    ('model.adds("wage")(lambda t, p, s: 0) #!', r"this one takes \(t, p, s\)"),
    ('model.adds("wage")(max) #!', "a function of yours"),
    ('model.drives("debt") #!', "debt is no parameter, but a state; use `adds`"),
    ('model.adds("extraction") #!', "no state, but an output"),
    ('model.rate("carbon") #!', "declare one of your own above"),
    ('model.state("carbon", 0) #!', "carbon has no rate"),
    ('model.output("x") #!', "x has no equation"),
    ('model.parameter("damage", 1) #!', "taken by the parameter damage"),
    ('model.parameter("Kappa1", 1) #!', "taken by the parameter kappa_1"),
    ('model.state("real_gdp", 1) #!', "taken by the output real_gdp"),
    ('model.state("time", 1) #!', "reserved word"),
    ('model.parameter("delta_e", 1) #!', "one sector's delta"),
    ('model.parameter("population_max", 1) #!', "a summary of population"),
    ('model.state("alpha", 1) #!', "alpha_min would also name a summary of alpha"),
    ('model.parameter("my damage", 1) #!', "cannot name a parameter"),
    ('model.parameter("x", -1, low=0) #!', "outside its range"),
    ('model.parameter("x", True) #!', "must be numbers"),
    ('model.parameter("x", float("nan")) #!', "must be numbers"),
    ("table = hf.lookup([1, 0], [0, 1]) #!", "xs that increase"),
    ("table = hf.lookup([0, 1], [0]) #!", "as many ys as xs"),
    ("table = hf.lookup(range(501), range(501)) #!", "1 to 500 points"),
    ("import no_such_helper #!", "No module named"),
    ("hf.simulate(model=__file__) #!", "cannot load itself"),
]


@pytest.mark.parametrize(("text", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_placed_and_explained(text, cause, no_solving):
    Path("mine.py").write_text(HEAD + text + "\n")
    line = next(i for i, words in enumerate((HEAD + text).split("\n"), 1) if "#!" in words)
    with pytest.raises(hf.InputError, match=cause) as caught:
        hf.simulate(model="mine.py")
    first, quoted = str(caught.value).split("\n")
    assert first.count("mine.py") == 1 and f"mine.py, line {line}: " in first
    assert quoted.endswith("#!")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no model file"),
        (b"x = 1", "defines no model"),
        (b"import harmoney_fast as hf\na, b = hf.Model(), hf.Model()", "several models"),
        (b"\x89HDF\0\0", "not a text file"),
        (b"#" * 2_000_001, "too long"),
        ((HEAD + ADDS + "return sum(np.sin(k * t) for k in range(5000))").encode(), "the limit is"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_model_is_refused(content, cause, no_solving):
    if content:
        Path("mine.py").write_bytes(content)
    with pytest.raises(hf.InputError, match=cause):
        hf.simulate(model="mine.py")


@pytest.mark.parametrize(("rounds", "most_begun"), [(10**7, 200_000), (6000, 12_000)])
def test_a_loop_past_the_limit_is_refused_before_it_has_run_its_course(rounds, most_begun):
    begun = itertools.count()

    def rate(t, s, p):
        x = t
        for i in range(rounds):
            next(begun)
            x = np.sin(x) + i
        return x

    model = hf.Model()
    with pytest.raises(hf.InputError, match="operations.*limit.* 10,000"):
        for name in ("first", "second"):
            model.state(name, 0)
            model.rate(name)(rate)
        hf.simulate(model=model)
    assert next(begun) <= most_begun
