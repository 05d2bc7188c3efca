"""A study that has been gathered from its layers, and is yet to be checked as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .layer import Layer, parse_layer
from .members import Coordinate
from .options import Keywords
from .study import Design


class Inheritance(NamedTuple):
    """What a study has from a stored one, on top of which it was given."""

    is_result: bool = False  # then its changes are complete, and some factors may be idle
    assigned: tuple[str, ...] = ()  # the factors that are new: columns added to the result
    varied: tuple[str, ...] = ()  # the stored study's factors, whose changes may be gone
    design: Design | None = None  # that drew its members, where they are all there


class PolicyLever(NamedTuple):
    """A lever of the search whose policies are the scenarios."""

    values: Mapping[str, float]  # by scenario
    attributes: Mapping[str, object]

    def over(self, scenarios: tuple[str, ...]) -> Coordinate:
        return Coordinate(np.array([self.values[name] for name in scenarios]), self.attributes)


@dataclass(frozen=True)
class Draft:
    """All that `check_draft` needs."""

    layer: Layer
    model: Definition
    inheritance: Inheritance = Inheritance()
    policy_levers: Mapping[str, PolicyLever] = field(default_factory=dict)
    usual_n: int | None = None  # the size of a drawn sample, where none is stated
    # What a search or a continuation moves, each with its range. It may be set too, for when
    # there is no policy.
    levers: Mapping[str, object] = field(default_factory=dict)
    year_zero_range: tuple[float, float] | None = None  # of the members that a fit may try

    @property
    def keywords(self) -> Keywords:
        """All but `params`, `initial`, `changes` and `scenario`, which the layer holds parsed."""
        return self.layer.keywords

    def amended(self, **keywords: object) -> Self:
        """With other values of some of its `keywords`."""
        return replace(self, layer=replace(self.layer, keywords=self.keywords | keywords))


def draft_of(given: Mapping[str, object]) -> Draft:
    """That of one call, with no layer under it."""
    model = definition_of(given.get("model"))
    return Draft(parse_layer(given, model), model)
