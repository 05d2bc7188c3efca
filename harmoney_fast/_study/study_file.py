"""Study files: TOML whose keys are `run_ensemble`'s keywords."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._errors import InputError, match_name, show
from . import limits
from .members import members_from_table
from .tables import read_table
from .text import decode, read_bytes

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f−–", '"""\'\'  --', "\u200b")
_WINDOWS_PATH = re.compile(r'^(\s*(?:members|vary|out)\s*=\s*)"([^"\'\n]*)"', re.M | re.I)
_ESCAPED = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
_PYTHON_TRUTH = re.compile(r"(=\s*)(true|false)(?=\s*(#.*)?$)", re.M | re.I)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point: 0.5"),
    (r"=\s*\(", "write a range in square brackets: [1.2, 1.8]"),
    (r"=\s*±?[\d.]+\s*%", 'put a percentage in quotes: "10%"'),
    (r"[=\[,]\s*[-+]?\.\d", "write a digit before the point: 0.5"),
    (r"=\s*[^\W\d]", 'put text in quotes: "FC-000"'),
)


def _parse(text: str, path: Path) -> dict[str, Any]:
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


def _beside(study_path: Path, name: Any, key: str) -> Path:
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{key} must be the name of a file, not {show(name)}")
    name = name.replace("\\", "/")
    return study_path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)


def _keywords(content: dict[str, Any], path: Path, known: list[str]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for given, value in content.items():
        key = match_name(given, (*known, "members"), "key")
        if key in keywords:
            raise InputError(f"{key} is given twice")
        keywords[key] = value
        if key in ("params", "initial", "vary") and isinstance(value, dict):
            for stray in sorted(value.keys() & (set(known) - {"groups"})):
                raise InputError(f"{stray} stands under [{key}]; move it above the first [section]")
    if "members" in keywords:
        if "vary" in keywords:
            raise InputError("give either members or vary, not both")
        table = read_table(_beside(path, keywords.pop("members"), "members"))
        keywords["vary"] = members_from_table(table)
    elif isinstance(keywords.get("vary"), str):
        keywords["vary"] = _beside(path, keywords["vary"], "vary")
    if "out" in keywords:
        keywords["out"] = _beside(path, keywords["out"], "out")
    return keywords


def read_study_file(path: Path, known: Iterable[str]) -> dict[str, Any]:
    """The keywords in a study file, with the files that it names found beside it."""
    content = _parse(
        decode(read_bytes(path, limits.STUDY_FILE_BYTES), path, keeps_words=True), path
    )
    try:
        return _keywords(content, path, list(known))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
