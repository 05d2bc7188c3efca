"""The parts of an HTML page that needs no network and no script. All text is escaped here."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TypeVar

import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from .._analysis.runaways import RAN_AWAY, is_debt_ratio
from .._diagnostics import Diagnostic
from .._model.definition import HARMONEY
from .._storage import files
from .._storage.schema import REFERENCE
from .._version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1rem; color: #0072B2; display: inline-block; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.8rem; border-bottom: 1px solid #e3e3e3; text-align: left;
         vertical-align: top; }
th { background: #f3f3f3; }
tr.marked td { background: #fdf0e3; }
.note { border-left: 4px solid #E69F00; background: #fdf7e8; padding: 0.4rem 0.8rem;
        font-size: 0.9rem; margin: 0.4rem 0; }
li { margin: 0.3rem 0; max-width: 60rem; } h3 { margin-bottom: 0.3rem; } ul { margin-top: 0; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr));
        gap: 1rem; }
summary { cursor: pointer; color: #0072B2; }
figure { margin: 1rem 0; } img { max-width: 100%; }
figcaption, footer { color: #555; font-size: 0.9rem; } footer { margin-top: 3rem; }
pre { background: #f3f3f3; padding: 0.8rem; white-space: pre-wrap; font-size: 0.85rem; }
"""


def _avoid_mathtext(figure: Figure) -> None:
    """Logarithmic axes are labelled by a parser that all threads share, not all under a lock."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())


def png_bytes(figure: Figure, dpi: int = 100) -> bytes:
    """Not by `savefig`, which obeys the user's settings for files and draws twice."""
    _avoid_mathtext(figure)
    buffer = io.BytesIO()
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def picture(
    png: bytes, description: str, *, captioned: bool = True, notes: Iterable[Diagnostic] = ()
) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    caption = f"<figcaption>{escape(description)}</figcaption>" if captioned else ""
    warnings = "".join(map(note, notes))
    return f'<figure><img src="{source}" alt="{escape(description)}">{warnings}{caption}</figure>'


def text(words: str, tag: str = "p") -> str:
    return f"<{tag}>{escape(words)}</{tag}>"


def capitalised(words: str) -> str:
    """A name such as debt_ratio or n keeps its spelling."""
    first = words.partition(" ")[0]
    is_name = "_" in first or first == "n" or (first in HARMONEY.inputs and first != "a")
    return words if is_name else words[:1].upper() + words[1:]


def note(said: str | Diagnostic) -> str:
    words = said.text if isinstance(said, Diagnostic) else said
    return f'<p class="note">{escape(capitalised(words))}.</p>'


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(text(line, 'li') for line in lines)}</ul>"


def folded(summary: str, part: str) -> str:
    """A long part that opens at a click."""
    return f"<details>{text(summary, 'summary')}{part}</details>"


def grid(cells: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(f"<div>{cell}</div>" for cell in cells)}</div>'


def table(frame: pd.DataFrame, marked: Iterable[bool] | None = None) -> str:
    def cell(value: object) -> str:
        return text(f"{value:.3g}" if isinstance(value, float) else str(value), "td")

    marks = [False] * len(frame) if marked is None else marked
    rows = [
        ('<tr class="marked">' if mark else "<tr>") + "".join(map(cell, row)) + "</tr>"
        for row, mark in zip(frame.itertuples(index=False), marks, strict=True)
    ]
    header = "".join(text(str(name), "th") for name in frame.columns)
    return f'<div class="table"><table><tr>{header}</tr>{"".join(rows)}</table></div>'


def write_page(path: Path, title: str, sections: dict[str, list[str]]) -> None:
    """`sections` maps a heading to its parts, each made by a function above."""
    links = "".join(f'<a href="#s{i}">{escape(name)}</a> ' for i, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="s{i}">{escape(name)}</h2>\n' + "\n".join(parts)
        for i, (name, parts) in enumerate(sections.items())
    )
    credit = (
        f"Made by harmoney_fast {__version__}. The model, {HARMONEY.name}, is from {REFERENCE}."
    )
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">{text(title, "title")}<style>{_STYLE}</style></head>\n'
        f"<body>{text(title, 'h1')}<nav>{links}</nav>\n{body}\n"
        f"{text(credit, 'footer')}</body></html>\n"
    )
    with files.replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


Item = TypeVar("Item")

# These hold for every chart alike, so only the first ranking that has one shows it.
OF_THE_SAMPLE = """fitted-members dependent-parameters mixed-runs repeated-members other-method
    constant-parameter unbalanced-design""".split()
MOST_ROWS = 20  # a table with a row for each of more scenarios opens at a click
MOST_SCENARIOS = 4  # that get pictures of their own: the page stays small and readable


@dataclass
class Section:
    """Its HTML, and the plain sentences that it adds to the opening of the report."""

    parts: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def first(self, items: Sequence[Item], most: int, what: str) -> Sequence[Item]:
        if len(items) > most:
            self.parts.append(text(f"The first {most} of {len(items)} {what} are shown."))
        return items[:most]


def shown(figure: Figure, description: str, notes: Sequence[Diagnostic] = ()) -> str:
    """A picture, with the warnings that qualify it."""
    return picture(png_bytes(figure, dpi=90), description, captioned=False, notes=notes)


def percent(count: float, total: float) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    share = count / total if total else 0.0
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def amount(value: float, *, signed: bool = False, digits: int = 3, limit: float = math.inf) -> str:
    """`limit` is that of `largest_meaningful`."""
    if math.isnan(value):
        return "no value"
    if abs(value) > limit:
        return RAN_AWAY
    sign = "+" if signed and value else ""
    return f"{value:{sign},.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:{sign}.{digits}g}"


def on_runaways(table: pd.DataFrame) -> list[str]:
    """What the words in place of a number mean, if a table has them."""
    words = (
        f"“{RAN_AWAY.capitalize()}” stands for a number that only members with runaway debt reach. "
        "Their debt grows without bound, so its size says nothing."
    )
    return [text(words)] if (table == RAN_AWAY).any(axis=None) else []


def unit_of(values: xr.DataArray) -> str:
    """To follow a number."""
    if is_debt_ratio(values):
        return " years of GDP"  # or it would read as a delay
    unit = str(values.attrs.get("units", ""))
    return {"": "", "1": "", "year": " years"}.get(unit, f" {unit}")


def words(value: object) -> str:
    if isinstance(value, dict):
        entries = ((key, item) for key, item in value.items() if item not in ({}, None))
        return ", ".join(
            f"{key} ({words(item)})" if isinstance(item, dict) else f"{key} = {words(item)}"
            for key, item in entries
        )
    if isinstance(value, list):
        items = (f"({words(v)})" if isinstance(v, list) else words(v) for v in value[:30])
        return ", ".join(items) + " ..." * (len(value) > 30)
    return f"{value:g}" if isinstance(value, float) else str(value)
