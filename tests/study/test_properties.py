import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._study.check import check_study
from harmoney_fast._study.options import Role, keywords_for
from harmoney_fast._study.sampling import draw_sample
from harmoney_fast._study.study_file import read_study_file

positive = st.floats(0.01, 2)
forms = st.one_of(
    st.integers(1, 90).map("{}%".format),
    positive.map(lambda x: (x, 2 * x)),
    st.lists(positive, min_size=1, max_size=3).map(lambda levels: {"values": levels}),
    positive.map(lambda x: {"dist": "lognormal", "median": x, "sigma": 0.3}),
    positive.map(lambda x: {"dist": "normal", "mean": x, "sd": x, "low": x / 2}),
)
names = st.sampled_from(["gamma", "mu", "kappa_1_e", "s", "tau_p_g", "initial_capital_e"])
outputs = st.builds(
    str.__add__,
    st.sampled_from(list(hf.outputs().name)),
    st.sampled_from(["", "_final", "_last", "_max", "_min", "_mean", "_peak_time"]),
)
scenarios = st.sampled_from(["FC-000", "FC-111", "FC-100-alt"])
studies = st.fixed_dictionaries(
    {
        "vary": st.dictionaries(names, forms, min_size=1, max_size=3),
        "n": st.sampled_from([1, 2, 4]),
    },
    optional={
        "scenario": scenarios | st.lists(scenarios, min_size=1, unique=True),
        "design": st.sampled_from(["lhs", "random", "sobol", "morris", "grid"]),
        "seed": st.none() | st.integers(0, 2**200),
        "outputs": st.lists(outputs, max_size=4),
        "params": st.just({"r_l": -0.01}),
        "t_end": st.floats(0.1, 60),
        "dt": st.floats(0.3, 100),
        "spin_up": st.floats(0, 20),
        "dtype": st.sampled_from(["float64", "float32"]),
        "title": st.text(max_size=20),
    },
)


@pytest.mark.slow
@settings(max_examples=60)
@given(studies, st.booleans())
def test_any_valid_study_runs_and_survives_saving(study, compress):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "runs.nc")
        with hf.run_ensemble(**study, out=out, compress=compress) as ds:
            assert ds.time[-1] == study.get("t_end", 300)
            assert (np.diff(ds.time) > 0).all()
            xr.testing.assert_identical(hf.run_study(out), ds)


def pieces(*tokens):
    return st.lists(st.sampled_from(tokens) | st.text(max_size=2), max_size=25).map("".join)


def reads_or_refuses(check):
    """Anything but an InputError fails the test. What is read must be fit to run."""
    try:
        study = check()
        sample = draw_sample(study) if study.runs < 1000 else np.ones(1)
    except hf.InputError as error:
        assert 0 < len(str(error)) < 2000
    else:
        assert np.isfinite(sample).all()


def encoded(text):
    return text.encode(errors="replace")


CELLS = (
    "mu",
    "s",
    "0.1",
    "1,5",
    "2",
    "1e999",
    "-",
    "%",
    "triang",
    "NA",
    "#",
    "sep=",
    *"name low high unit group mean sd remark weibull 1/yr [ ] ( ) // |".split(),
    *',;\t \n\n\n"',
)


rows = st.lists(st.sampled_from([*CELLS, ""]), max_size=6)
grids = st.builds(
    lambda start, rows, mark: start.replace(",", mark) + "\n".join(map(mark.join, rows)),
    st.sampled_from(["", "# ", "mu,s,remark\n", "name,low,high,", "name,low,high\nmu,1,2\n"]),
    st.lists(rows, max_size=4),
    st.sampled_from(",;\t "),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=600)
@given((grids | pieces(*CELLS) | pieces(*CELLS).map("mu,".__add__)).map(encoded) | st.binary())
def test_any_table_reads_or_is_refused(content):
    Path("table.csv").write_bytes(content)
    for n in (None, 4):
        reads_or_refuses(lambda n=n: check_study("table.csv", n))


atoms = st.sampled_from(
    ["0", "1", "-1", "0.5", "1e308", "nan", "inf", "true", "2020-01-01", "10" * 30, '""', '"10%"']
    + [f'"{word}"' for word in "mu all sobol morris grid FC-000 normal scipy custom norm".split()]
)
keys = st.sampled_from(
    "dist low high mean sd values name args support mu s names bounds dists groups".split()
)
toml_values = st.recursive(
    atoms,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(keys, inner, max_size=4).map(
            lambda table: "{" + ", ".join(f"{k} = {v}" for k, v in table.items()) + "}"
        )
    ),
    max_leaves=6,
)
settable = [*keywords_for(Role.STUDY), "members", "vary.mu"]
structured = st.dictionaries(st.sampled_from(settable), toml_values, max_size=2).map(
    lambda table: "\n".join(
        f"{k} = {v}"
        for k, v in ({"n": "2"} | ({} if "vary" in table else {"vary.s": '"5%"'}) | table).items()
    )
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=1200)
@given(structured | pieces("n", "=", "[", "]", "vary", "mu", '"', "1", "\n", "{", "}", ",", "\\"))
def test_any_study_file_reads_or_is_refused(text):
    path = Path("study.toml")
    path.write_bytes(encoded(text))
    reads_or_refuses(lambda: check_study(**read_study_file(path)))
