"""Series in the forms that publishers write, with made-up numbers. " / " is a new line."""

import threading
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._calibration.observed import read_observed
from harmoney_fast._tables import read as reading

pytestmark = pytest.mark.filterwarnings("error")

TWO = {2020: 100, 2021: 110}
MEANS = {2020: 97, 2021: 105}
QUARTERS = "100.0,90,98,100,102,104,106,108"
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = ",".join(map(str, range(1, 13)))
ONS = (
    '"Title","Output" / "CDID","AAAA" / "PreUnit","£" / "Unit","m" / "Release date","01-02-2024" / '
    '"Important notes", / "2020","100" / "2021","110" / "2020 Q1","24"'
)
FRED = "observation_date,Q,A / " + " / ".join(
    f"{2020 + i // 4}-{3 * (i % 4) + 1:02}-01,{value},{'' if i % 4 else 100 + 2.5 * i}"
    for i, value in enumerate(QUARTERS.split(","))
)
EUROSTAT = "unit,geo\\TIME_PERIOD\t2019 \t2020  / MEUR,DE\t910.2 \t880.3 p"


def save(text):
    Path("table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return "table.csv"


def read(text, select=None):
    return hf.read_series(save(text), select)


def workbook(sheets, merged=()):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    "flag",
    " r|r| p|P| e|E|*|**|†| (p)|(r)| [1]|[p]| [note 2]|¹| 1/| est.| (provisional)| bep".split("|"),
)
def test_flags_on_years_and_values(flag):
    for text in (
        "Item,2020,2021~ / GDP,100,110~",
        "Item,2020~,2021 / GDP,100~,110",
        "Year,GDP / 2020,100 / 2021~,110~",
        "Jahr;BIP / 2020~;100,0~ / 2021;110",
        "2020~\t100~ / 2021~\t110~",
    ):
        assert read(text.replace("~", flag)).to_dict() == TWO


@pytest.mark.parametrize(
    "text",
    [
        ONS,
        ONS + ' / "2020 JAN","8" / "2020 FEB","8"',
        ",Output / Unit,$m / Collection Month,6 / No. Obs,2 / Series ID,A1 / 2020,100 / 2021,110",
        "Year,GDP / 2020,R 100 / 2021,E 110 / R=Revised. E=Estimate.",
        "Year,GDP / 2019,: c / 2020,100 / 2021,110 / 2022,[x] / 2023,(D)",
        "Year,GDP / 2020,100 / 2021,110 / Footnotes: / 1,Includes farms / 2,At market prices",
        "Year GDP / 2020 100 / 2021 110 / Source: the survey of 2022",
        "GDP by year / 2020 100 / 2021 110",
        "Base,2015 / year,gdp / 2020,100 / 2021,110",
        "GDP,Fiscal year / 100,2020 / 110,2021",
        "2020,2021 / 100.0,110.0",
        "year,65+ years,2nd source / ,2015=100,1000 t / 2020,100,me / 2021,110,you / 1) by hand",
        "Year,GDP / 2020,100 / 2021,110 / [1] 2021 is estimated",
        "year,index / 2020,100 / 2021,110",
        ",0 / 2020,100.0 / 2021,110.0",
        "Item,2021,2019,2020 / GDP,110,,100",
        "Item,X2020,X2021 / GDP,100,110",
        "Item,2020-12-31,2021-12-31 / GDP,100,110",
        ",Actual,Forecast / Item,2020,2021 / GDP,100,110",
        "Item,2020,2021 / % of GDP,100,110",
        "Item,2020,2021 / ,bn,bn / Output,, / GDP,100,110 / Source,BEA",
        "Time frequency,,Annual / TIME,2020,,2021, / GEO (Labels),,,, / Germany,100,,110,p",
        "DATAFLOW,LAST UPDATE,TIME_PERIOD,OBS_VALUE / E:A(1.0),01/02/24 23:00:00,2020,100 / "
        "E:A(1.0),01/02/24 23:00:00,2021,110",
    ],
)
def test_read_like_the_plain_table(text):
    assert read(text).to_dict() == TWO


@pytest.mark.parametrize(
    "header",
    [
        "Line,,2020,,,,2021,,, / Line,,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4",
        "Line,,2020,2020,2020,2020,2021,2021,2021,2021 / Line,,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4",
        "Line,,2020,,,,2021 p / ,,I,II,III,IV,I,II,III,IV r",
        "Line,,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4 / ,,2020,2020,2020,2020,2021,2021,2021,2021",
        ",Year,2020,,,,2021,,, / ,Quarter,1,2,3,4,1,2,3,4",
        "Line,,2020,,,,2021,,, / ,,Mar,Jun,Sep,Dec,Mar,Jun,Sep,Dec",
        "Line,,2020,,,,2021,,, / Line,,1,2,3,4,1,2,3,4",
        "Line,,2020,,,,2021,,, / ,,1st,2nd,3rd,4th,Jan-Mar,Apr-Jun,Jul-Sep,Oct-Dec",
        "Line,,2020Q1,2020Q2,2020Q3,2020Q4,2021-Q1,2021-Q2,2021 Q3,2021 Q4 r",
    ],
)
def test_quarters_under_years(header):
    series = read(f"Table 1 / {header} / 1,GDP,{QUARTERS}")
    assert (series.name, series.to_dict()) == ("GDP", MEANS)


@pytest.mark.parametrize(
    ("text", "select", "expected"),
    [
        (f",2020{',' * 12}2021 / ,{MONTHS},{MONTHS} / x,{TWELVE}{',2' * 12}", None, [6.5, 2]),
        (",2020,,2021, / ,H1,H2,H1,H2 / x,1,2,3,4", None, [1.5, 3.5]),
        (",2020,2021,2021,,, / ,,,Q1,Q2,Q3,Q4 / x,7,10,1,2,3,4", None, [7, 10]),
        (",2020,,,2021,, / ,H1,H2,Year,H1,H2,Year / x,1,2,3,4,5,9", None, [3, 9]),
        ("Year,Period,x / 2020,H1,1 / ,H2,2 / 2021,H1,3 / ,H2,4", None, [1.5, 3.5]),
        ("Year,Period,Value / 2020,M12,1 / 2020,M13,2 / 2021,M01,3 / 2021,M13,4", None, [2, 4]),
        (
            "Land Code 2020 2021 / US USA 12000 13000 / Sources / UK GBR 20000 30000",
            "UK",
            [2e4, 3e4],
        ),
        ("Year,Q1,Q2 / 2020,1200,1300 / 2021,1400,1500", "Q1", [1200, 1400]),
        ("Title,A,B / Release date,01-02-2024,02-03-2024 / 2020,1,2 / 2021,3,4", "B", [2, 4]),
        ('Year,GDP / 2020,"1,170.25" / 2021,"12,400"', None, [1170.25, 12400]),
        ("Jahr;BIP / 2020;1.170.250 / 2021;12.400", None, [1170250, 12400]),
        ("Land,year,x / Perú,2020,1 / Peru\u0301,2021,2 / Mu,2020,3", "Perú", [1, 2]),
        (FRED, "A", [100, 110]),
        (FRED, "Q", [97, 105]),
        ('Year,GDP / 2020,"1,218" / 2021,993', None, [1218, 993]),
        ('Year,GDP / 2020,"1,218" / 2021,"1,399.5"', None, [1218, 1399.5]),
        ('Item,2020,2021 / GDP,"1,218 p",993.5', None, [1218, 993.5]),
        ("Jahr;BIP / 2020;1.218 / 2021;993,5", None, [1218, 993.5]),
        ("Year,GDP / 2020,1.218 / 2021,993", None, [1.218, 993]),
        ("Year,GDP / 2020,999 / 2021,1010", None, [999, 1010]),
        ("Year,balance / 2020,-99 / 2021,40", None, [-99, 40]),
        ("Item,2018,2019 / old,1,2 / Item,2020,2021 / new,3,4", "new", [3, 4]),
    ],
)
def test_values(text, select, expected):
    assert read(text, select).to_dict() == dict(zip((2020, 2021), expected, strict=True))


def test_a_revised_last_year():
    values = [100.5, 101.5, 102.5, 103.5]
    assert read("Item,2021,2022,2023,2024 r / GDP,100.5,101.5,102.5,103.5").tolist() == values
    assert read("Year,GDP / 2012,100.5 / 2013,101.5 / 2014*,102.5 p").tolist() == values[:3]


def test_rows_of_metadata_give_the_name_the_unit_and_the_code():
    series = read(ONS, "AAAA")
    assert (series.name, series.attrs["units"]) == ("Output", {"Output": "£ m"})


def test_eurostat():
    assert read(EUROSTAT).to_dict() == {2019: 910.2, 2020: 880.3}
    series = read(EUROSTAT + " / MEUR,FR\t: \t7.5 be / MEUR,IT\t1 p\t: c", "FR")
    assert (series.to_dict(), [*series.attrs["units"].values()]) == ({2020: 7.5}, ["MEUR"])


def test_maddison():
    assert read('Year,GDP / 1820,"1,218" / 1821,"1,399" / 1822,993').tolist() == [1218, 1399, 993]
    wide = ',1,1000,1500 / Italy,809,450,"1,100" / Spain,498,450,661'
    assert read(wide, "Italy").to_dict() == {1: 809, 1000: 450, 1500: 1100}
    assert read("Country,1,2,3 / Italy,5,6,7").to_dict() == {1: 5, 2: 6, 3: 7}


def test_values_that_look_like_years_do_not_make_a_table_wide():
    assert read("1950,1960,1970 / 1951,1965,1980", "column 2").to_dict() == {1950: 1960, 1951: 1965}
    assert read("Land,wann,Wert / A,1950,1960 / A,1951,1970").to_dict() == {1950: 1960, 1951: 1970}


@pytest.mark.parametrize("form", ["{}-{:02}", "{}/{:02}", "{}–{:02}", "{}/20{:02}", "FY{}-{:02}"])
def test_fiscal_years(form):
    expected = {year: year - 2000 for year in range(2007, 2015)}
    names = [form.format(year, year - 1999) for year in expected]
    values = list(map(str, expected.values()))
    long = " / ".join(["Year,x", *map(",".join, zip(names, values, strict=True))])
    for text in (long, f"Item,{','.join(names)} / x,{','.join(values)}"):
        with pytest.warns(hf.InputWarning, match="fiscal year.* as 2007"):
            assert read(text).to_dict() == expected
    with pytest.warns(hf.InputWarning, match="fiscal year"):
        ((_, observed),) = read_observed({"x": pd.Series(expected.values(), names)})
    assert observed.years.tolist() == list(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EJ,2020,2021,2021,2011-21,2021 / US,100,110,-1.2%,0.2%,15.2%", "4 .*5 .*2011-21.* 6 "),
        ("EJ,2020,2021,2021,2021 / US,100,110,0.1,0.152", "column 4 .* 5 "),
        ("Item,2020,2021,2022 plan / GDP,100,110,120", "'2022 plan'"),
        ("Item,2019 old,2020,2021 / GDP,90,100,110", "'2019 old'"),
        ("Item,Total,2020,2021 / GDP,210,100,110", "'Total'"),
        ("Item,2020,2021,Total / GDP,100,110,210", "'Total'"),
        ("Item,2020,2021 / GDP,100,110,120", "column 4"),
        ("Year,GDP, / 2020,100,5 / 2021,110,6", "column 3"),
        ("Year,GDP,debt / 2020,100,5 bn / 2021,110,6 bn", "'debt'"),
        ("2019x,90y / 2020,100 / 2021,110", "line 1"),
        ("2019,90 / Year,GDP / 2020,100 / 2021,110", "line 1"),
        ("Year,GDP / 2020,100 / 2021,110 / 2022 Q1,30", "2022"),
        (",2020,2021,2022, / ,,,Q1,Q2 / GDP,100,110,30,31", "2022"),
        (",2020,2021 / ,Q1,Q1 / GDP,100,110", "2020 Q1, stand for the whole"),
        ("Item,2020,2021,*2022 / GDP,100,110,*120", "column 4"),
        ("Year,GDP / 2020 Q4,100 / 2021 Q4,110", "2020 Q4, stand for the whole"),
    ],
)
def test_nothing_is_left_out_or_guessed_without_a_word(text, message):
    with pytest.warns(hf.InputWarning, match=message):
        assert read(text).to_dict() == TWO
    with pytest.warns(hf.InputWarning, match=message):
        assert read_observed(save(text))[0][1].values.tolist() == [100, 110]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,GDP / 2020,100 / 2021x,110y", "line 3: '2021x' is not a year"),
        ("Year,GDP / 2020,100.5 / p2021,p110", "line 3: 'p2021' is not a year"),
        ("Year,GDP / 2020,100.5 / [2021],[110]", "line 3"),
        ("Year,GDP / 2020x,100y / 2021,110", "line 2: '2020x' is not a year"),
        ("Year,GDP / 2019,90 / 2020,100 / 2021;110", "line 4"),
        ("Year,GDP / 2020,100 / Total,100", "line 3: 'Total' is not a year"),
        ("Year,GDP / 2020,900 m / 2021,1.1 bn", "line 2, GDP: '900 m' .* unit"),
        ("Year,GDP / 2020,10⁶ / 2021,5", "line 2, GDP"),
        ('Year,GDP / 2020,"1,218" / 2021,"1,399"', "line 2.* could be 1.218 or 1218"),
        ("Jahr;BIP / 2020;1.218 / 2021;993", "line 2.* could be 1.218 or 1218"),
        ("Item,2020,2020,2021 / GDP,1,2,3", "line 1: 2020 heads columns 2 and 3"),
        (",,,,2020,,,,2021 / ,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4 / x," + QUARTERS, "line 2: 'Q1' .* no year"),
        ("year,a,year,b / 2020,1,1990,2 / 2021,3,1991,4", "columns 1 and 3 have different dates"),
        ("year,x,note / 2020,1,a\0b / 2021,2,c", "line 2: .*NUL"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(hf.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("comment", "name"),
    [
        ("Annual output", "column 2"),
        ("Fiscal year", "column 2"),
        ("Time series", "column 2"),
        ("Output, in billions", "column 2"),
        ("Source: BEA", "column 2"),
        ("year gdp", "gdp"),
        ("Jahr BIP", "BIP"),
        ("when,gdp", "gdp"),
        ("when real_gdp", "real_gdp"),
        ("year gdp / # Made up", "gdp"),
    ],
)
@pytest.mark.parametrize("delimiter", ", ")
def test_a_sentence_in_a_comment_names_no_series(comment, name, delimiter):
    series = read(f"# {comment} / 2020{delimiter}100 / 2021{delimiter}110")
    assert (series.name, series.to_dict()) == (name, TWO)


@pytest.mark.parametrize("code", [-9999, -999, 9999, -99.9, -99, 99999, -999.9])
def test_codes_for_a_missing_value(code):
    values = {2019: 0.5, 2020: code, 2021: 0.7}
    text = f"year,debt_ratio / 2019,0.5 / 2020,{code} / 2021,0.7"
    for given, place in (
        (save(text), "'debt_ratio', line 3"),
        ({"x": values}, "'x' in 2020"),
    ):
        with pytest.warns(hf.InputWarning, match=f"{place}: {code} .*missing") as caught:
            ((_, observed),) = read_observed(given)
        assert (observed.values.tolist(), len(caught)) == ([0.5, 0.7], 1)


def test_an_observed_series_may_be_called_like_a_remark():
    text = "year,source,case,value,x / 2020,0.5,1.5,1,2 / 2021,0.6,1.6,3,4"
    assert [name for name, _ in read_observed(save(text))] == ["source", "case", "value", "x"]


def test_years_in_merged_cells():
    rows = [
        ["Line", None, 2020, None, None, None, 2021],
        [None, None, *["Q1", "Q2", "Q3", "Q4"] * 2],
        [1, "GDP", *map(float, QUARTERS.split(","))],
    ]
    assert hf.read_series(workbook({"T": rows}, ["A1:A2", "C1:F1", "G1:J1"])).to_dict() == MEANS


def test_the_annual_sheet_is_read():
    top = [["Table 1"], ["Annual Total", "Use"], [None, "(Quadrillion Btu)"]]
    months = [["Month", "Use"], *([f"2020-{month:02}", 8] for month in range(1, 13))]
    path = workbook({"Monthly Data": months, "Annual Data": [*top, [2020, 100], [2021, 110]]})
    with pytest.warns(hf.InputWarning, match="only 'Annual Data' is read"):
        series = hf.read_series(path)
    assert (series.to_dict(), series.attrs["units"]) == (TWO, {"Use": "Quadrillion Btu"})


def test_openpyxl_is_silent_and_other_threads_are_not(monkeypatch):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    plain = zipfile.ZipFile(workbook({"T": [["year", "x"], *TWO.items()]}))
    with plain, zipfile.ZipFile("validated.xlsx", "w") as book:
        for name in plain.namelist():
            book.writestr(name, plain.read(name).replace(b"</worksheet>", extension))

    def sheets(*arguments, sheets=reading._sheets):
        (other := threading.Thread(target=warnings.warn, args=["elsewhere"])).start()
        other.join()
        return sheets(*arguments)

    monkeypatch.setattr(reading, "_sheets", sheets)
    with pytest.warns(UserWarning) as caught:
        assert hf.read_series("validated.xlsx").to_dict() == TWO
    assert [str(one.message) for one in caught] == ["elsewhere"]
