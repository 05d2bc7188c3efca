"""One source of keywords, parsed: a call, a study file or a result. `overrides.py` merges them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from .._model.definition import Definition
from .._model.quantities import INITIAL
from .changes import Change, parse_changes
from .options import Keywords
from .scenarios import Scenarios, parse_fixed, parse_scenarios
from .values import mapping

PARSED = ("params", "initial", "changes", "scenario")


@dataclass(frozen=True)
class Layer:
    """What one source says. A field is None where it does not have that keyword.

    `keywords` has all the others as they were given, since each is replaced whole.
    """

    keywords: Keywords = field(default_factory=dict)
    params: dict[str, float] | None = None
    initial: dict[str, float] | None = None  # as initial_<state>
    changes: dict[str, Change] | None = None
    scenarios: Scenarios | None = None

    @property
    def fixed(self) -> dict[str, float]:
        return (self.params or {}) | (self.initial or {})

    @property
    def fixed_starts(self) -> dict[str, float]:
        return {name: value for name, value in self.fixed.items() if name.startswith(INITIAL)}


def parse_layer(
    given: Mapping[str, object], model: Definition, own_scenarios: Collection[str] = ()
) -> Layer:
    """`own_scenarios` are those of the layer under it, among which this one may choose."""
    keywords = {key: value for key, value in given.items() if key not in PARSED}
    if keywords.get("formulas") is not None:
        keywords["formulas"] = mapping(keywords["formulas"], "formulas")
    params = initial = changes = scenarios = None
    if "scenario" in given:
        scenarios = parse_scenarios(given["scenario"], model, own_scenarios)
    if given.get("params") is not None and given.get("initial") is not None:
        parse_fixed(given["params"], given["initial"], model)  # refuses a start that is in both
    if "params" in given:
        params = parse_fixed(given["params"], None, model)
    if "initial" in given:
        initial = parse_fixed(None, given["initial"], model)
    if "changes" in given:
        changes = parse_changes(given["changes"], model)
    return Layer(keywords, params, initial, changes, scenarios)
