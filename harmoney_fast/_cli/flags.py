"""Options that hold names and values, as the keywords that they stand for."""

import re
from argparse import Namespace

from .._errors import InputError, show
from .._study.overrides import Keywords, OnTop
from .._tables.cells import NumberReader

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


def _number(option: str, name: str, text: str) -> float:
    try:
        return NumberReader([], "")(text)
    except InputError as error:
        raise InputError(f"{option} {name}: {error}") from None


def settings(assignments: list[str]) -> dict[str, float]:
    texts = _assignments("--set", "name=value", assignments)
    return {name: _number("--set", name, text) for name, text in texts.items()}


def _change(name: str, text: str) -> dict[str, object]:
    option, change = f"--change {name}", dict[str, object]()
    for key, value in _assignments(option, "key=value", _NEXT_KEY.split(text.strip())).items():
        if key.lower() != "to" and value.endswith("%"):
            raise InputError(
                f"{option}: {key}={value} could be read in two ways; write by=0.01 for one "
                "percentage point more, or factor=1.1 for a tenth more"
            )
        if key.lower() != "path":
            change[key] = _number(option, key, value)
        elif _POINTS.fullmatch(value):
            change[key] = [[_number(option, key, x) for x in p] for p in _POINT.findall(value)]
        else:
            change[key] = value
    return change


def _changes(given: list[str]) -> dict[str, dict[str, object]]:
    changes = {}
    for text in given:
        match = _CHANGE.fullmatch(text)
        if not match or match[1] in changes:
            raise InputError(
                "--change takes a parameter and its change, as in r_l:start=80,to=0.08, once per "
                f"parameter, not {show(text)}"
            )
        changes[match[1]] = _change(match[1], match[2])
    return changes


def experiment(args: Namespace) -> Keywords:
    """Those that were given. Changes and formulas go on top of a study's own."""
    keywords = {
        "changes": OnTop(_changes(args.change)),
        "formulas": OnTop(_assignments("--formula", "name=formula", args.formula)),
        "outputs": " ".join(args.outputs or ()).replace(",", " ").split(),
        "model": args.model,
    }
    return {key: value for key, value in keywords.items() if value}
