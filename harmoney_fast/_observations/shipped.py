"""The U.S. and world series that ship with the package, with their units, licences and credits."""

from functools import cache
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import match_name


class Source(NamedTuple):
    licence: str
    credit: str


class Column(NamedTuple):
    unit: str
    meaning: str
    source: Source


_PUBLIC, _BY = "public domain", "CC BY 4.0"
EIA = "U.S. Energy Information Administration"
WORLD_BANK = Source(_BY, "World Bank, World Development Indicators")
_EIA_WORLD = Source(_PUBLIC, f"{EIA}, International (November 2026)")
_EIA_2024 = Source(_PUBLIC, f"{EIA}, Monthly Energy Review (2024)")
_EIA_EARLIER = Source(_PUBLIC, f"{EIA}, Monthly Energy Review (release with data to 2020)")
_BEA = Source(_PUBLIC, "U.S. Bureau of Economic Analysis")
_FED = Source(
    _PUBLIC,
    "Board of Governors of the Federal Reserve System (US), retrieved from FRED, "
    "Federal Reserve Bank of St. Louis",
)
_PENN = Source(
    _BY,
    'Penn World Table 10.01: Feenstra, Inklaar and Timmer (2015), "The Next Generation of the '
    'Penn World Table", American Economic Review 105(10), 3150-3182',
)
_MADDISON = Source(
    _BY,
    'Maddison Project Database, version 2020: Bolt and van Zanden (2020), "Maddison style '
    'estimates of the evolution of the world economy. A new 2020 update", through Our World in '
    "Data",
)
# The Maddison Project asks that the original papers be cited where one country is used.
_MADDISON_US = Source(
    _BY,
    f'{_MADDISON.credit}; Sutch (2006), "National Income and Product", Historical Statistics of '
    'the United States, III-23-25; Prados de la Escosura (2009), "Lost Decades? Economic '
    'Performance in Post-Independence Latin America", Journal of Latin American Studies 41, '
    "279-307",
)


def _both_regions(maddison: Source) -> dict[str, Column]:
    return {
        "real_gdp_bn_usd2015": Column("billion 2015 US$", "real GDP at market rates", WORLD_BANK),
        "population_m": Column("million people", "population", WORLD_BANK),
        "maddison_gdp_bn_intl2011": Column("billion 2011 int. $", "real GDP", maddison),
        "maddison_gdp_per_head_intl2011": Column("2011 int. $", "real GDP per head", maddison),
        "maddison_population_m": Column("million people", "population", maddison),
    }


COLUMNS = {
    "us": {
        "primary_energy_ej": Column("EJ", "primary energy consumption", _EIA_2024),
        "primary_energy_fossil_equivalent_ej": Column(
            "EJ", "primary energy, with renewable electricity as fossil fuel", _EIA_EARLIER
        ),
        "energy_spending_share": Column("1", "spending on energy over GDP", _EIA_EARLIER),
        "real_gdp_bn_usd2017": Column("billion 2017 US$", "real GDP, chained", _BEA),
        "capacity_utilization": Column("1", "capacity utilization in manufacturing", _FED),
        "labour_share": Column("1", "labour's share of GDP", _PENN),
        "capital_bn_usd2017": Column("billion 2017 US$", "capital stock", _PENN),
        "employment_m": Column("million people", "persons engaged", _PENN),
        "pwt_population_m": Column("million people", "population", _PENN),
        **_both_regions(_MADDISON_US),
    },
    "world": {
        "primary_energy_ej": Column("EJ", "primary energy consumption", _EIA_WORLD),
        **_both_regions(_MADDISON),
    },
}


def credit_line(source: Source) -> str:
    return f"{source.credit} ({source.licence})"


@cache
def _table(region: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{region}.csv"), index_col="year")


def observations(region: str = "us") -> pd.DataFrame:
    """Observed series of energy, GDP, population and more, by calendar year.

    Parameters
    ----------
    region : {"us", "world"}
        Which table.

    Returns
    -------
    pandas.DataFrame
        NaN where a series has no value. Its `attrs` hold `units`, `meanings`, `licences` and
        `credits`, each by column. Give the credit wherever you show the data.

    Examples
    --------
    >>> us = hf.observations("us")
    >>> round(float(us.primary_energy_ej[2019]), 1), us.attrs["units"]["primary_energy_ej"]
    (101.9, 'EJ')
    """
    if isinstance(region, str) and region.lower().replace(".", "") in (
        "usa",
        "us",
        "united states",
    ):
        region = "us"
    region = match_name(region, COLUMNS, "region")
    table = _table(region).copy()
    columns = {name: COLUMNS[region][name] for name in table.columns}
    table.attrs = {
        "units": {name: column.unit for name, column in columns.items()},
        "meanings": {name: column.meaning for name, column in columns.items()},
        "licences": {name: column.source.licence for name, column in columns.items()},
        "credits": {name: credit_line(column.source) for name, column in columns.items()},
    }
    return table


def recognise(series: pd.Series) -> tuple[str, list[str]] | None:
    """The unit and credits of a shipped series, or of a multiple or a ratio of them.

    This goes by the numbers, since pandas loses a name in renaming and keeps it in arithmetic.
    """
    if len(series) < 3 or not series.all():
        return None
    for region, columns in COLUMNS.items():
        table = _table(region).reindex(series.index).dropna(axis=1)
        values = {name: table[name].to_numpy() for name in table}
        for names in (*zip(values), *permutations(values, 2)):
            shape = values[names[0]] / (values[names[1]] if names[1:] else 1)
            factor = series.to_numpy() / shape
            if np.ptp(factor) < 2e-6 * abs(factor[0]) and np.ptp(shape) > 0:
                is_same = len(names) == 1 and abs(factor[0] - 1) < 1e-6
                credits = dict.fromkeys(credit_line(columns[name].source) for name in names)
                return columns[names[0]].unit if is_same else "", list(credits)
    return None
