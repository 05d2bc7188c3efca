"""What a run is asked to keep: the user's formulas, and the outputs."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from .._errors import InputError, about, show
from .._graph.expressions import RESERVED, Expression, parse
from .._model.definition import Definition
from .._model.harmoney.outputs import DEFAULT_OUTPUTS
from .._model.outcomes import END_TYPES, RESERVED_NAMES
from .._model.schedule import PATH
from .._model.summaries import match_request, parse_request, reserved_request
from . import limits
from .factors import Factors
from .options import Solving
from .values import as_list, mapping

Formulas = tuple[tuple[str, str], ...]

_ALWAYS_KEPT = (*END_TYPES, "collapsed")
_ARITHMETIC = re.compile(r"[+*/<>(]| - ")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def _check_name(name: object, model: Definition, varied: Collection[str]) -> str:
    if not isinstance(name, str) or len(name) > limits.NAME_CHARACTERS or not _NAME.fullmatch(name):
        raise InputError(
            f"{show(name)} cannot name a formula: use up to {limits.NAME_CHARACTERS} plain "
            "letters, digits and underscores, and begin with a letter"
        )
    if name.lower() in {*RESERVED, "true", "false"}:
        meaning = "a word of the formulas themselves"
    elif name in model.inputs or name in varied:
        meaning = "a parameter"
    elif name in RESERVED_NAMES:
        meaning = "a part of every result"
    elif request := reserved_request(name, model.series):
        meaning = f"a summary of {request.series}" if request.kind else "an output"
    else:
        return name
    raise InputError(f"a formula cannot be named {name}, which is {meaning}; choose another name")


def _check_summaries_are_free(names: list[str], taken: Iterable[str]) -> None:
    """With a formula `alpha`, alpha_max would mean two things."""
    formulas = set(names)
    for other in (*taken, *names):
        request = reserved_request(other, formulas - {other})
        if request:
            raise InputError(
                f"a formula cannot be named {request.series}, since {other} would mean both its "
                "summary and something else; choose another name"
            )


def _check_year(name: str, year: float, solving: Solving) -> None:
    if year > solving.t_end:
        raise InputError(f"{name} lies after the end of the run, t_end = {solving.t_end:g}")


def _check_summaries_in(expression: Expression, series: Collection[str], solving: Solving) -> None:
    """Summaries may scale a series, as in real_gdp / real_gdp_at_0."""
    read = {name: parse_request(name, series) for name in expression.names}
    summaries = {name: request for name, request in read.items() if request and request.kind}
    for name, (_, _, year) in summaries.items():
        if year is not None and year not in solving.times:
            _check_year(name, year, solving)
            raise InputError(
                f"in a formula, the year of {name} must be an output time; choose one, or lower dt"
            )


def _spelt_properly(
    text: object,
    known: dict[str, None],
    series: Collection[str],
    names: list[str],
    factors: Factors,
) -> str:
    """It may read `known`, and the summaries of `series`. `names` are all the formulas."""
    expression = parse(text)
    text = expression.text
    for name in expression.names:
        if name in known or parse_request(name, series):
            continue
        if parse_request(name, names):
            raise InputError(
                f"it reads {name}, which is not defined before it; a formula reads only "
                "those above it"
            )
        if name in _ALWAYS_KEPT:
            raise InputError(
                f"{name} tells how a member ended, and a formula of a run cannot read that; "
                "the formulas and conditions of an analysis can"
            )
        if name in ("t", "year"):
            raise InputError(f"unknown name {name}; in a formula, the year is time")
        factor = factors.get(name)
        if factor and factor.key:
            raise InputError(f"it can read {name} only where that is varied; write the number")
        proper = match_request(name, series, known, "see `harmoney list outputs`")
        text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w|\s*\()", proper, text)
    return text


def _check_chains(formulas: Iterable[tuple[str, str]]) -> None:
    depths: dict[str, int] = {}
    for name, text in formulas:
        read = filter(None, (parse_request(word, depths) for word in parse(text).names))
        depths[name] = 1 + max((depths[request.series] for request in read), default=0)
        if depths[name] > limits.FORMULA_CHAIN:
            raise InputError(
                f"the formula {name} ends a chain of {depths[name]} formulas that each read the "
                f"one before, and the limit is {limits.FORMULA_CHAIN}; join some of them"
            )


def _check_no_summary_of_a_number(
    names: Iterable[str], series: Collection[str], solving: Solving
) -> None:
    for name in names:
        request = parse_request(name, series)
        if request and request.kind and request.series in solving.numbers:
            raise InputError(
                f"{request.series} is one number per member, so there is no {name}; write "
                f"{request.series}"
            )


def parse_formulas(
    formulas: object, solving: Solving, varied: Collection[str], factors: Factors
) -> Formulas:
    given, model = mapping(formulas, "formulas"), solving.model
    if not given:
        return ()
    if len(given) > limits.FORMULAS:
        raise InputError(f"there are {len(given):,} formulas, and the limit is {limits.FORMULAS}")
    names = [_check_name(name, model, varied) for name in given]
    _check_summaries_are_free(names, (*model.inputs, *model.series, *varied))
    known = dict.fromkeys((*model.series, *model.inputs, *varied, "time"))
    checked, series = [], dict.fromkeys(model.series)
    for name, text in zip(names, given.values(), strict=True):
        with about(f"the formula {name}"):
            checked.append((name, _spelt_properly(text, known, series, names, factors)))
            _check_summaries_in(parse(checked[-1][1]), series, solving)
        known[name] = series[name] = None
    _check_chains(checked)
    read = [word for _, text in checked for word in parse(text).names if word not in known]
    _check_no_summary_of_a_number(read, series, replace(solving, formulas=tuple(checked)))
    return tuple(checked)


def parse_outputs(
    outputs: object, solving: Solving, formulas: Formulas, moving: Iterable[str]
) -> tuple[str, ...]:
    """`moving` are the parameters that change or are driven: "all" includes their paths."""
    own, model = [name for name, _ in formulas], solving.model
    if outputs is None:
        return (*DEFAULT_OUTPUTS, *model.own_outputs, *own)
    listed = [outputs] if isinstance(outputs, str) else as_list(outputs, "outputs")
    if len(listed) > limits.OUTPUTS:
        raise InputError(f"there are {len(listed):,} outputs, and the limit is {limits.OUTPUTS:,}")
    series = model.series | dict.fromkeys(own) if own else model.series
    names: list[str] = []
    for name in listed:
        if not (isinstance(name, str) and name in ("all", *_ALWAYS_KEPT)):
            if isinstance(name, str) and name in model.inputs and name + PATH in series:
                raise InputError(f"{name} is a parameter; its value over time is {name}{PATH}")
            if isinstance(name, str) and _ARITHMETIC.search(name):
                raise InputError(
                    f"the output {show(name)} looks like a formula; name it in formulas, and "
                    "list that name"
                )
            name = match_request(
                name, series, ("all", *_ALWAYS_KEPT), "see `harmoney list outputs`"
            )
        if name == "all":
            names += (*model.outputs, *(parameter + PATH for parameter in moving), *own)
        elif request := parse_request(name, series):
            _check_year(name, request.year or 0.0, solving)
            if name in model.inputs:
                raise InputError(f"{name} is both a summary and a parameter; rename the parameter")
            names.append(str(name))
    if formulas:
        _check_no_summary_of_a_number(names, series, replace(solving, formulas=formulas))
    return tuple(dict.fromkeys(names))
