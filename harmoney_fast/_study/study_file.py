"""Study files: TOML whose keys are `run_ensemble`'s keywords."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._errors import InputError, about, match_name, show, squash
from .._tables.read import read_table
from .._tables.text import decode, read_bytes
from . import limits
from .options import KEYWORDS, Role, keywords_for

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f−–", '"""\'\'  --', "\u200b")
_WINDOWS_PATH = re.compile(
    r'((?:^\s*(?:members|vary|out|model)|\bpath)\s*=\s*)"([^"\'\n]*)"', re.M | re.I
)
_ESCAPED = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
_PYTHON_TRUTH = re.compile(r"(=\s*)(true|false)(?=\s*(#.*)?$)", re.M | re.I)
_SECTIONS = ("params", "initial", "vary", "formulas", "changes", "scenario", "observed")
_SEARCH_SECTIONS = ("levers", "maximize", "minimize")
_HINTS = (
    (r"^\[[^\]\"']*\w +\w", 'put a name with spaces in quotes: [scenario."dear money"]'),
    (r"^\w+( +\w+)+ *=", 'put a name with spaces in quotes: "as is" = "MC-100"'),
    (r"\{[^=]*:", "in braces write = and not a colon: { start = 80, to = 0.08 }"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point: 0.5"),
    (r"=\s*\(", "write a range in square brackets: [1.2, 1.8]"),
    (r"=\s*±?[\d.]+\s*%", 'put a percentage in quotes: "10%"'),
    (r"[=\[,]\s*[-+]?\.\d", "write a digit before the point: 0.5"),
    (r"=\s*[^\W\d]", 'put text in quotes: "FC-000"'),
)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    # "data\new.csv" is valid TOML, but nobody means the line break.
    text = _WINDOWS_PATH.sub(lambda m: m[0] if _ESCAPED.search(m[2]) else f"{m[1]}'{m[2]}'", text)
    mended = _PYTHON_TRUTH.sub(lambda m: m[1] + m[2].lower(), text.translate(_TYPOGRAPHY))
    for attempt in (text, mended):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            problem = str(error)
    line = re.search(r"at line (\d+)", problem)
    content = mended.split("\n")[int(line[1]) - 1 if line else -1].strip()
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, content)), "")
    raise InputError(f"{path} is not valid TOML: {problem}: {show(content)}{hint}")


def beside(study_path: Path, name: Any, key: str) -> Path:
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{key} must be the name of a file, not {show(name)}")
    name = name.replace("\\", "/")
    return study_path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)


def _tables_under(table: object, key: str) -> list[dict[str, Any]]:
    items = table.items() if isinstance(table, dict) else ()
    return [value for name, value in items if squash(name) == key and isinstance(value, dict)]


def _find_paths(keywords: dict[str, Any], path: Path) -> None:
    """The files that changes name, in the study and in each of its scenarios."""
    scenarios = [own for table in _tables_under(keywords, "scenario") for own in table.values()]
    tables = [table for own in (keywords, *scenarios) for table in _tables_under(own, "changes")]
    for change in (change for table in tables for change in table.values()):
        for key, value in change.items() if isinstance(change, dict) else ():
            if squash(key) == "path" and isinstance(value, str):
                change[key] = beside(path, value, "path")


def _is_text_list(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, str) for item in value)


def _check_no_strays(key: str, table: dict[str, Any]) -> None:
    """In TOML, whatever follows a [section] belongs to it."""
    strays = table.keys() & (KEYWORDS.keys() - {"groups"})
    if key != "observed":  # a user's model may have a parameter `scale`
        strays -= set(keywords_for(Role.FIT))
    if key not in _SEARCH_SECTIONS:  # a user's name wins, but a list of limits is no such value
        limits_too = {"subject_to"} if _is_text_list(table.get("subject_to")) else set()
        strays -= set(keywords_for(Role.SEARCH)) - limits_too
    if key == "scenario":  # any name will do for a scenario, which is text or a table
        strays = {name for name in strays if not isinstance(table[name], (str, dict))}
    for stray in sorted(strays):
        raise InputError(f"{stray} stands under [{key}]; move it above the first [section]")


def _keywords(content: dict[str, Any], path: Path) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for given, value in content.items():
        key = match_name(given, (*KEYWORDS, "members"), "key")
        if key in keywords:
            raise InputError(f"{key} is given twice")
        keywords[key] = value
        if key in (*_SECTIONS, *_SEARCH_SECTIONS) and isinstance(value, dict):
            _check_no_strays(key, value)
    if "members" in keywords:
        if "vary" in keywords:
            raise InputError("give either members or vary, not both")
        members = beside(path, keywords.pop("members"), "members")
        keywords["vary"] = members if members.suffix.lower() == ".nc" else read_table(members)
    elif isinstance(keywords.get("vary"), str):
        keywords["vary"] = beside(path, keywords["vary"], "vary")
    is_search = isinstance(scenario := keywords.get("scenario"), str) and scenario.endswith(".nc")
    for key in keywords.keys() & {"out", "model", *(["scenario"] if is_search else [])}:
        keywords[key] = beside(path, keywords[key], key)
    _find_paths(keywords, path)
    return keywords


def _content(path: Path, keeps_words: bool) -> dict[str, Any]:
    text = decode(read_bytes(path, limits.STUDY_FILE_BYTES), path, keeps_words=keeps_words)
    return parse_toml(text, path)


def top_keys(path: Path) -> list[str]:
    """Those that tell what kind of study a file holds."""
    return list(map(squash, _content(path, False)))


def read_study_file(path: Path) -> dict[str, Any]:
    """The keywords in a study file, with the files that it names found beside it."""
    with about(path):
        return _keywords(_content(path, True), path)
