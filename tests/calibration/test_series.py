"""The shipped series, and downloads. Those in downloads/ have real forms and made-up numbers."""

import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._calibration.observed import read_observed
from harmoney_fast._study.paths import read_path

FOLDER = Path(__file__).with_name("downloads")
LEMURIA = {2017: 11000000000.25, 2018: 12e9, 2019: 13.5e9}
DOWNLOADS = [
    ("world_bank.csv", "Lemuria, Rep.", LEMURIA),
    ("world_bank.csv", "atl", {2018: 2500000.5, 2019: 2.6e6}),
    ("our_world_in_data.csv", "Atlantis", {-10000: 2200, 0: 14800, 2019: 130000}),
    ("our_world_in_data.csv", "OWID_WRL", {-10000: 4.4e6, 1950: 2.5e9, 2019: 7.7e9}),
    ("fred_monthly.csv", None, {2017: 71.375, 2018: 74.375}),
    ("eia.csv", "TETCBUS", {1949: 30.5, 2018: 97.25, 2019: 96.625}),
    ("eia.csv", ["NUETBUS", 2], {1949: 0, 2018: 8.25, 2019: 8.5}),
    ("eia.csv", "Nuclear Consumption", {2018: 8.125, 2019: 8.375}),
]


def read(text, select=None):
    Path("table.csv").write_text(text, encoding="utf-8")
    return hf.read_series("table.csv", select).to_dict()


@pytest.mark.parametrize(("name", "select", "expected"), DOWNLOADS)
def test_downloads_as_they_come_and_as_they_are_saved_again(name, select, expected):
    text = (FOLDER / name).read_text(encoding="utf-8-sig")
    Path("windows.csv").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    with zipfile.ZipFile("packed.zip", "w") as archive:
        archive.writestr("Metadata_Country.csv", "a,b\n1,2\n")
        archive.writestr("API.csv", text)
    for path in (FOLDER / name, "windows.csv", "packed.zip"):
        assert hf.read_series(path, select).to_dict() == expected


def test_a_download_brings_its_unit_and_credit_into_a_fit():
    given = {"real_gdp": hf.read_series(FOLDER / "world_bank.csv", "LEM")}
    ((_, observed),) = read_observed(given)
    assert observed.unit == "constant 2015 US$"
    assert observed.credits == ("World Bank, World Development Indicators (CC BY 4.0)",)


@pytest.mark.parametrize(("heading", "missing"), [("DATE", "."), ("observation_date", "")])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d %b %Y"])
def test_days_become_means_of_complete_years(heading, missing, form):
    days = pd.bdate_range("2016-11-01", "2019-02-01")
    values = pd.Series(np.random.default_rng(1).normal(2, 1, len(days)).round(2), days)
    values.iloc[::23] = np.nan
    text = values.rename("YIELD").to_csv(index_label=heading, na_rep=missing, date_format=form)
    assert read(text) == pytest.approx({y: values[str(y)].mean() for y in (2017, 2018)})


@pytest.mark.parametrize(
    "text",
    [
        "year,gdp\n1950,1.5\n1951,2.5\n",
        "GDP of Atlantis\n\nJahr;BIP\n1950;1,5\n1951;2,5\nSource: made up\n",
        "1950 1.5\n1951 2.5\n",
        'year,gdp\n"1,950",1.5\n"1,951",2.5\n',
        'YYYYMM,Value\n"195,013",1.5\n"195,113",2.5\n',
        "YYYYMM,Value\n195013.0,1.5\n195113.0,2.5\n",
        "series,1950,1951\ngdp,1.5,2.5\n",
        "quarter,gdp\n"
        + "".join(f"{1950 + q // 4}Q{q % 4 + 1},{q // 4 + 1.5}\n" for q in range(9)),
    ],
)
def test_plain_tables(text):
    assert read(text) == {1950: 1.5, 1951: 2.5}


def test_labels_may_stand_after_the_years():
    assert read("1950,1951,country\n1.5,2.5,Atlantis\n3,4,Lemuria\n", "Lemuria") == {
        1950: 3,
        1951: 4,
    }


def test_a_time_with_three_decimals_is_no_year_with_a_separator():
    assert list(read("time,x\n0.000,5\n1.000,6\n1.500,7\n2.000,8\n")) == [0, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("source", "select", "message"),
    [
        ("world_bank.csv", None, "2 series.*'Atlantis' / 'ATL'; 'Lemuria, Rep.' / 'LEM'"),
        ("our_world_in_data.csv", "Wrld", "did you mean World"),
        ("eia.csv", "NUETBUS", "fits 2 series.*Nuclear Production.*Nuclear Consumption"),
        ("DATE,X\n2017-11-01,1\n2017-11-02,2\n2018-01-02,3\n", None, "no complete year"),
        ("DATE,X\n2017,\n2017-11-01,1\n2017-11-02,2\n", None, "no complete year"),
        ("year,x\n1950,1\n1950,2\n", None, "1950 is given twice, in lines 2 and 3"),
        ("year,x\n1950,1\n1951,#DIV/0!\n1952,2\n", None, "line 3, x"),
        ('year,x\n1950,"5,300"\n1951,1.5\n', None, "could be 5.3 or 5300"),
        ("date,x\n42736,1\n42767,2\n", None, "format the column as dates"),
    ],
)
def test_refusals(source, select, message):
    with pytest.raises(hf.InputError, match=message):
        read(source if "\n" in source else (FOLDER / source).read_text("utf-8"), select)


def test_a_column_of_a_table_is_not_left_out_silently():
    Path("table.csv").write_text("year,population,real_gdp\n1950,1,\n1951,2,\n")
    with pytest.warns(UserWarning, match="'real_gdp' holds no series"):
        assert [name for name, _ in read_observed("table.csv")] == ["population"]


WORDS = (
    *"year date month day quarter YYYYMM Code Unit x 1950 1951 195013 195001 2019Q1 -1 0".split(),
    *"2019-02-30 2019-02-01 2019-02-02 0001-01-01 1/2/2019 Jan 1,950 1.5 1e308 5% . # [%]".split(),
    *("", "13", '"'),
)
tables = st.builds(
    lambda start, rows, mark: start.replace(",", mark) + "\n".join(map(mark.join, rows)),
    st.sampled_from(["", "year,x\n", "date,x,", "year,month,day,x\n", "x,1950,1951\n"]),
    st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=5),
    st.sampled_from(",;\t "),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=500)
@given(tables | st.text())
def test_any_text_gives_a_series_and_a_path_or_is_refused(text):
    Path("table.csv").write_bytes(text.encode(errors="replace"))
    with suppress(hf.InputError):
        series = hf.read_series("table.csv")
        assert np.isfinite(series).all()
        assert series.index.is_unique
        assert series.index.is_monotonic_increasing
    with suppress(hf.InputError):
        assert all(len(observed.years) for _, observed in read_observed("table.csv"))
    with suppress(hf.InputError):
        assert np.isfinite(read_path("table.csv")).all()


def test_the_shipped_series_agree_with_their_publishers_and_each_other():
    us, world = hf.observations("US"), hf.observations("world")
    assert us.primary_energy_ej[2019] == pytest.approx(96.603433 * 1.05505585262, rel=1e-6)
    assert us.capacity_utilization[2018] == pytest.approx(0.780820, rel=1e-6)
    assert world.real_gdp_bn_usd2015[2019] == pytest.approx(85275.610244218, rel=1e-6)
    assert (us.population_m / us.pwt_population_m).dropna().between(0.95, 1.05).all()
    for table in (us, world):
        for key in ("units", "meanings", "licences", "credits"):
            assert all(table.attrs[key][name] for name in table)
    us.iloc[:] = 0
    assert hf.observations("us").population_m[2000] > 280
    with pytest.raises(hf.InputError, match="us, world"):
        hf.observations("Atlantis")
