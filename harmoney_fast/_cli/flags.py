"""The keywords that the command line's flags stand for."""

import re
from argparse import Namespace

from .._errors import InputError, about, show
from .._study.options import KEYWORDS, Keywords
from .._tables.cells import typed_number

ADDING = ("changes", "formulas")  # the flags that go on top of a study's own, and do not replace it
_CHANGE = re.compile(r"\s*([\w -]+?)\s*(?::|=(?=\s*\w+\s*=))(.*)", re.S)
_NEXT_KEY = re.compile(r"[,;\s]+(?=[A-Za-z]+\s*=)")
_POINT = re.compile(r"([-+]?[\d.]+)\s*:\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)")
_POINTS = re.compile(rf"{_POINT.pattern}(?:[,;\s]+{_POINT.pattern})*")


def _assignments(option: str, form: str, assignments: list[str]) -> dict[str, str]:
    texts = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or name in texts:
            raise InputError(f"{option} takes {form}, once per name, not {show(assignment)}")
        texts[name] = text
    return texts


def _typed(option: str, name: str, text: str) -> float:
    with about(f"{option} {name}"):
        return typed_number(text)


def settings(assignments: list[str]) -> dict[str, float]:
    texts = _assignments("--set", "name=value", assignments)
    return {name: _typed("--set", name, text) for name, text in texts.items()}


def _typed_change(name: str, text: str) -> dict[str, object]:
    option, change = f"--change {name}", dict[str, object]()
    for key, value in _assignments(option, "key=value", _NEXT_KEY.split(text.strip())).items():
        if key.lower() != "to" and value.endswith("%"):
            raise InputError(
                f"{option}: {key}={value} could be read in two ways; write by=0.01 for one "
                "percentage point more, or factor=1.1 for a tenth more"
            )
        if key.lower() == "fixed":
            change[key] = value.split("+")
        elif key.lower() in ("of", "with"):
            change[key] = value
        elif key.lower() == "calendar":
            change[key] = {"true": True, "false": False}.get(value.lower(), value)
        elif key.lower() != "path":
            change[key] = _typed(option, key, value)
        elif _POINTS.fullmatch(value):
            change[key] = [[_typed(option, key, x) for x in p] for p in _POINT.findall(value)]
        else:
            change[key] = value
    return change


def _typed_changes(given: list[str]) -> dict[str, dict[str, object]]:
    changes = {}
    for text in given:
        match = _CHANGE.fullmatch(text)
        if not match or match[1] in changes:
            raise InputError(
                "--change takes a parameter and its change, as in r_l:start=80,to=0.08, once per "
                f"parameter, not {show(text)}"
            )
        changes[match[1]] = _typed_change(match[1], match[2])
    return changes


def keywords_of(args: Namespace) -> Keywords:
    """The keywords that the flags give."""
    given = {name: value for name, value in vars(args).items() if name in KEYWORDS}
    for name in ("scenario", "year_zero"):
        if isinstance(given.get(name), list) and len(given[name]) == 1:
            given[name] = given[name][0]
    given |= {
        "changes": _typed_changes(args.change) or None,
        "formulas": _assignments("--formula", "name=formula", args.formula) or None,
        "outputs": " ".join(args.outputs or ()).replace(",", " ").split() or None,
    }
    return {
        name: value for name, value in given.items() if value is not None and value is not False
    }
