"""The paper's fourteen scenarios."""

from dataclasses import dataclass

from ..quantities import INITIAL
from .parameters import PARAMETERS, targets_of
from .states import STATES


@dataclass(frozen=True)
class Scenario:
    name: str
    meaning: str
    changes: dict[str, float]

    def inputs(self) -> dict[str, float]:
        """Every parameter, and every start state as `initial_<state>`."""
        values = {name: float(row.default) for name, row in PARAMETERS.items()}
        for name, value in self.changes.items():
            values.update(dict.fromkeys(targets_of(name), float(value)))
        full_cost = self.name.startswith("FC")
        for name, state in STATES.items():
            values[INITIAL + name] = float(state.full_cost if full_cost else state.marginal_cost)
        return values


_Part = tuple[str, dict[str, float]]

_PRICING: dict[str, _Part] = {
    "FC": ("full cost pricing", {}),
    "MC": (
        "marginal cost pricing",
        {"interest_in_cost": 0, "depreciation_in_cost": 0, "bargaining_start": 100},
    ),
}
_DIGITS: tuple[_Part, ...] = (
    ("rising efficiency", {"eta_drop": 0.25}),
    ("loss of bargaining power", {"bargaining_loss": 1}),
    ("Ponzi investment", {"a_ponzi": 3}),
)
_ALTERNATIVE: _Part = ("growth from a larger resource", {"delta_y_rise": 0, "lambda_y_rise": 0.15})


def _scenario(name: str) -> Scenario:
    pricing, digits, *alternative = name.split("-")
    parts = [_PRICING[pricing]]
    parts += [part for digit, part in zip(digits, _DIGITS, strict=True) if digit == "1"]
    parts += [_ALTERNATIVE] if alternative else []
    changes = {key: value for _, part in parts for key, value in part.items()}
    return Scenario(name, ", ".join(meaning for meaning, _ in parts), changes)


_NAMES = [
    f"{pricing}-{digits}"
    for pricing in _PRICING
    for digits in ("000", "010", "011", "100", "110", "111")
]
SCENARIOS = {name: _scenario(name) for name in (*_NAMES, "FC-000-alt", "FC-100-alt")}
