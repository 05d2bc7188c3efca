"""What a name stands for: a series, a summary of one, a formula or a parameter.

A run and an analysis give a name the same value, since both go through `Evaluator`. They differ in
their source of series: the kernel's arrays, or a Dataset.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Generic, TypeVar

from .._errors import InputError
from .._graph.expressions import Expression, parse
from .._model.summaries import Request, parse_request
from . import limits
from .options import Solving

Values = TypeVar("Values")

_DEEPEST = 2 * limits.FORMULA_CHAIN + 10  # each formula may read a summary of the one before


class Evaluator(ABC, Generic[Values]):
    """Works out each name once. `series_names` are those that a summary may be of."""

    def __init__(self, solving: Solving, series_names: Collection[str]) -> None:
        self.solving = solving
        self.formulas = dict(solving.formulas)
        self.series_names = series_names
        self._known: dict[str, Values] = {}
        self._underway: list[str] = []

    # What every source shares

    def named(self, name: str) -> Values:
        """The values of a name that is spelt properly."""
        if name not in self._known:
            if name in self._underway or len(self._underway) > _DEEPEST:
                raise InputError(f"{name} was not kept, and its formula cannot be worked out")
            self._underway.append(name)
            try:
                self._known[name] = self._work_out(name)
            finally:
                self._underway.pop()
        return self._known[name]

    def _work_out(self, name: str) -> Values:
        kept = self.kept(name)
        if kept is not None:
            return kept
        if name in self.formulas:
            return self.declared_formula(name)
        if name in self.solving.model.inputs:
            return self.own_value(name)
        request = self.request(name)
        if request and request.kind:
            return self.summary(name, request)
        return self.series(name)

    def request(self, name: str) -> Request | None:
        return self.solving.requests.get(name) or parse_request(name, self.series_names)

    def declared_formula(self, name: str) -> Values:
        """One of the study's own."""
        expression = parse(self.formulas[name])
        return self.formula(expression, is_series=name not in self.solving.numbers)

    def formula(
        self, expression: Expression, is_series: bool, spelt: Mapping[str, str] | None = None
    ) -> Values:
        """`spelt` has the proper spelling of its names, if they may have others.

        In a series a parameter stands for its value at each time. In a single number it stands for
        the member's own value, before any change.
        """
        operands = {}
        for name in expression.names:
            proper = spelt[name] if spelt else name
            if is_series and proper in self.solving.model.inputs:
                operands[name] = self.at_each_time(proper)
            else:
                operands[name] = self.named(proper)
        return self.combine(expression, operands, is_series)

    # What each source does in its own way

    @abstractmethod
    def kept(self, name: str) -> Values | None:
        """The values that are at hand under this name, if any."""

    @abstractmethod
    def series(self, name: str) -> Values:
        """A series of the model."""

    @abstractmethod
    def own_value(self, name: str) -> Values:
        """A parameter or a start state, before any change."""

    @abstractmethod
    def at_each_time(self, name: str) -> Values:
        """A parameter or a start state, with its changes."""

    @abstractmethod
    def summary(self, name: str, request: Request) -> Values:
        """Reduce the series `self.named(request.series)`, by `summaries.reduce`."""

    @abstractmethod
    def combine(
        self, expression: Expression, operands: Mapping[str, Values], is_series: bool
    ) -> Values:
        """Apply a formula. A series has no value after its member has ended."""


def requests_behind(
    text: str, formulas: Mapping[str, str], series_names: Collection[str]
) -> dict[str, Request]:
    """The series and summaries that a name or a formula reads, also through the study's own."""
    known = {*series_names, *formulas}
    found: dict[str, Request] = {}
    texts = [text]
    while texts:
        try:
            names = parse(texts.pop()).names
        except InputError:  # the name of a user's array need be no formula
            continue
        for name in names:
            request = parse_request(name, known)
            if request and name not in found:
                found[name] = request
                if request.series in formulas:
                    texts.append(formulas[request.series])
    return found
