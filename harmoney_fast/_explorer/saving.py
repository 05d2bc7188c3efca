"""What is on screen, as files."""

import io
import textwrap
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import tomlkit

from .._analysis.export import csv_text, to_csv
from .._diagnostics import collecting
from .._errors import InputError, listed
from .._run.evaluator import evaluate
from .._storage.hdf5 import as_bytes
from .._study import limits
from .._study.members import Members
from .._study.options import DEFAULTS, Keywords
from .._study.scenarios import UNPRINTABLE
from .differences import differ_in_dates, draws_of
from .names import overlap
from .pictures import QUANTILES, Picture
from .settings import Settings
from .studies import keywords_of, scenario_keywords, study_of

_INLINE_POINTS = 100  # a longer path gets a file of its own
_REMARK_WIDTH = 200  # characters; a path may have thousands of points
_STUDY = "study.toml"
_FITTED = "members.nc"
_SECTIONS = ("formulas", "params", "initial", "changes", "vary", "streams")


class Download(NamedTuple):
    name: str
    kind: str
    content: bytes


def with_members_of_both(now: Settings, baseline: Settings) -> Settings:
    """The one whose members serve both, or an InputError if the two cannot be the scenarios of one
    study. It may also vary the numbers of changes that the other lacks."""
    fewer, more = sorted((baseline, now), key=lambda settings: len(settings.varied))
    own, taken = fewer.varied, replace(fewer, vary=more.varied, streams=more.streams).varied
    unlike = [name for name in own | taken if own.get(name) != taken.get(name)]
    # A correlation orders the members' values, in a way that depends on how many of them are tied.
    for name in (name for pair in now.correlated for name in pair[:2]):
        spreads = now.vary[name], baseline.vary.get(name, {})
        if spreads[0] != spreads[1] and any("values" in spread for spread in spreads):
            unlike += [] if name in unlike else [name]
    if unlike:
        difference = f"the uncertainty of {listed(unlike, most=4)}"
    elif now.correlated != baseline.correlated:
        difference = "its correlations"
    elif draws_of(fewer).items() - draws_of(more).items():
        difference = "the number of members, or the seed"
    elif differ_in_dates(now, baseline):
        difference = "the members' years zero"
    elif now.t_end != baseline.t_end:
        difference = "the years that it can be run for"
    else:
        return more
    raise InputError(
        f"the scenarios of one study share their members and years, and the baseline differs in "
        f"{difference}; pin it again, or save each by itself"
    )


def _set_paths_aside(holder: Keywords, beside: dict[str, str]) -> None:
    for name, change in holder.get("changes", {}).items():
        if len(change.get("path", ())) > _INLINE_POINTS:
            file = f"path-{len(beside) + 1}-{name}.csv"
            beside[file] = csv_text(pd.DataFrame(change["path"], columns=["year", name]))
            holder["changes"][name] = change | {"path": file}


def _as_scenarios(keywords: Keywords, scenarios: Mapping[str, Settings]) -> Keywords:
    shared = {k: v for k, v in keywords.items() if k not in ("params", "initial", "changes")}
    own = {name: {"base": one.base, **scenario_keywords(one)} for name, one in scenarios.items()}
    return shared | {"scenario": own}


def _inline(value: object) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(part) for key, part in value.items()})
    return table


def _as_toml(keywords: Keywords) -> str:
    """Entries stay on their lines: as tables they would move, and the order of `vary` decides
    which draws a parameter gets."""

    def sections(holder: Keywords) -> Keywords:
        plain = {key: value for key, value in holder.items() if key not in _SECTIONS}
        own = (key for key in _SECTIONS if key in holder)
        return plain | {key: {k: _inline(v) for k, v in holder[key].items()} for key in own}

    document = sections(keywords)
    if isinstance(scenarios := document.get("scenario"), dict):
        del document["scenario"]
        document["scenario"] = {name: sections(own) for name, own in scenarios.items()}
    return tomlkit.dumps(document)


def _as_result(settings: Settings, keywords: Keywords) -> bytes:
    """The members and their settings, without series. Only a result holds scales and data."""
    with collecting():  # the page has shown its cautions
        ds = evaluate(study_of(settings, keywords)).finish()
    series = [name for name, values in ds.data_vars.items() if "time" in values.dims]
    return as_bytes(ds.drop_vars(series))


def _zipped(texts: Mapping[str, str | bytes]) -> Download:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    return Download("study.zip", "application/zip", packed.getvalue())


def study_file(
    now: Settings, baseline: Settings | None, model_file: Path | None, notes: Sequence[str] = ()
) -> Download:
    """With a baseline, the two are its scenarios. It comes in a zip if it needs other files.

    `notes` tell how the page differs from what it opened.
    """
    drawn = with_members_of_both(now, baseline or now)
    stated = keywords_of(replace(drawn, charts=now.charts, t_end=now.t_end, others=now.others))
    keywords = {k: v for k, v in stated.items() if k in ("scenario", "t_end") or v != DEFAULTS[k]}
    remarks, beside = ["Saved by the explorer. Run it with `harmoney run`."], dict[str, str]()
    remarks += [f"On opening: {UNPRINTABLE.sub(' ', note)}" for note in notes]
    if baseline:
        keywords = _as_scenarios(keywords, {"baseline": baseline, "now": now})
    holders: list[Any] = list(keywords["scenario"].values()) if baseline else [keywords]
    if not drawn.varied:
        name = _untouched(now, baseline or now)
        keywords |= {"n": 1, "vary": {name: {"values": [now.published(name)]}}}
        remarks.append(f"A study varies something, so this single run gives {name} one level.")
    results: dict[str, str | bytes] = {}
    if drawn.has_data:
        results[_FITTED] = _as_result(drawn, keywords)
        held = {key: keywords[key] for key in ("scenario", *_SECTIONS[1:4]) if key in keywords}
        remarks.append(f"{_FITTED} holds the members, their scales and data, and these settings:")
        lines = filter(None, _as_toml(held).splitlines())
        remarks += [f"  {textwrap.shorten(line, _REMARK_WIDTH)}" for line in lines]
        shown = {key: keywords[key] for key in ("title", "t_end", "outputs") if key in keywords}
        keywords, holders = shown | {"members": _FITTED}, []
    elif isinstance(members := keywords["vary"], Members):
        table = pd.DataFrame(members.values, columns=members.names)
        dated = {} if members.year_zero is None else {"year_zero": members.year_zero}
        beside["members.csv"] = csv_text(table.assign(**dated))
        keywords["members"], _ = "members.csv", keywords.pop("vary")
    for holder in holders:
        _set_paths_aside(holder, beside)
    if not now.model.is_default:
        keywords["model"] = model_file.as_posix() if model_file else "model.py"
        remarks += [] if model_file else ["Save the definition of your model as model.py."]
    text = "".join(f"# {remark}\n" for remark in remarks) + _as_toml(keywords)
    if len(text.encode()) > limits.STUDY_FILE_BYTES:
        raise InputError(f"the study is over the limit of {limits.STUDY_FILE_BYTES:,} bytes")
    if beside or results:
        return _zipped({_STUDY: text, **beside, **results})
    return Download(_STUDY, "application/toml", text.encode())


def _untouched(*scenarios: Settings) -> str:
    """A parameter that has its one published value in all of them."""
    first = scenarios[0]
    for name in (*first.model.parameters, *first.model.inputs):
        is_moved = any(overlap(name, one.subject(c)) for one in scenarios for c in one.changes)
        values = {value for one in scenarios for value in (one.value(name), one.published(name))}
        if len(values) == 1 and not is_moved:
            return name
    raise InputError("every parameter is set; give one of them an uncertainty")


def _csv(name: str, content: bytes) -> Download:
    return Download(name, "text/csv; charset=utf-8", content)


def charts_file(pictures: Mapping[str, Picture]) -> Download:
    """The lines and bands, with a row for each output and time."""
    tables = []
    for label, picture in pictures.items():
        for name, band in picture.bands.items():
            running = pd.notna(picture.series[name]).sum(axis=0)
            columns = {"run": label, "output": name, "time": picture.times, "members": running}
            tables.append(pd.DataFrame(columns | dict(zip(QUANTILES, band.quantiles, strict=True))))
    return _csv("charts.csv", csv_text(pd.concat(tables)).encode())


def members_file(picture: Picture, folder: Path) -> Download:
    to_csv(picture.shown, path := folder / "members.csv")
    return _csv("runs.csv", path.read_bytes())
