"""A digest of all that gives a model's numbers their meaning.

It is taken from what the code does, not from its text, so comments, layout and the names of local
variables do not change it. How the equations are solved is left out: any release solves them to
the same tolerance.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from .._graph.expressions import parse
from .._graph.graph import Freezer, Node
from .._graph.terms import Term
from .growth import growth_rate
from .harmoney import endings
from .harmoney.scenarios import SCENARIOS
from .outcomes import STATUSES
from .quantities import Output, Parameter, State
from .summaries import AT, RESERVED_SUMMARIES, SUMMARIES, Request, reduce
from .traced import Equations
from .tracing import Table, View, own_functions

# For a fingerprint, those of earlier releases that meant the same. Their unfinished runs resume.
EQUIVALENT: dict[str, tuple[str, ...]] = {"def40283a42eae54": ("d38ba942c80ed53b",)}

_PROBE_TIMES = np.array([[0.0, 2.0, 4.0, 6.0, 7.0], [0.0, 2.0, 4.0, 6.0, 8.0]])
_PROBE_SERIES = np.array([[1.0, 7.0, -3.0, 7.0, 2.5], [2.0, 11.0, 5.0, np.nan, np.nan]])
_PROBE_FORMULAS = (
    "-x ** 2 / 3 - 1 - x * 2 ** -1",
    "min(x, 2) + 3 * max(x, 4) + abs(x) + exp(x / 9) + log(x) + sqrt(x)",
    "where(x > 2 and not x == 7 or x <= -3, x, 0) + (x >= 5) + 2 * (x < 2) + 4 * (x != 2)",
)


def _digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _rounded(numbers: object) -> list[str]:
    """The last digits of a library's functions differ between machines."""
    return [f"{number + 0.0:.11e}" for number in np.ravel(np.asarray(numbers, float))]


def _shapes(nodes: Sequence[Node], *roots: Mapping[str, int]) -> list[list[tuple[str, str]]]:
    """A digest of each root's arithmetic, whatever the order in which it was written."""
    digests: list[str] = []
    for op, args, payload in nodes:
        parts = [digests[arg] for arg in args]
        label = f"{payload:.11e}" if op == "number" else payload
        digests.append(_digest((op, sorted(parts) if op in ("add", "mul") else parts, label)))
    return [sorted((name, digests[node]) for name, node in named.items()) for named in roots]


def _in_kernel() -> object:
    def leaf(name: str) -> Term:
        return Term("state", payload=name)

    found: dict[str, Term] = {}
    vitals = View(Table("v", "vital", endings.Vitals.__annotations__, leaf))
    seen = View(Table("seen", "memory", endings.Seen.__annotations__, leaf, found))
    rebind, freeze = own_functions(), Freezer(lambda term: term)
    found["collapsed"] = rebind(endings.has_collapsed)(vitals, seen, leaf("first"))
    rebind(endings.raise_flags)(vitals, seen, leaf("accepted"), leaf("counted"))
    found["growth"] = rebind(growth_rate)(*map(leaf, ("before", "after", "share", "first")))
    roots = {name: freeze(term) for name, term in found.items()}
    return STATUSES, _shapes(freeze.graph.nodes, roots)


@cache
def _shared_by_all_models() -> str:
    # Only the reserved ones: adding a summary changes no number that a result holds.
    kinds = sorted(SUMMARIES.keys() & RESERVED_SUMMARIES)
    requests = [*(Request("x", kind) for kind in kinds), Request("x", AT, 2.5)]
    summaries = [
        (r.kind, _rounded(reduce(r, _PROBE_SERIES, times)))
        for r in requests
        for times in _PROBE_TIMES
    ]
    with np.errstate(all="ignore"):
        formulas = [
            _rounded(parse(text).evaluate(lambda _: _PROBE_SERIES)) for text in _PROBE_FORMULAS
        ]
    scenarios = sorted((name, sorted(row.inputs().items())) for name, row in SCENARIOS.items())
    return _digest((_in_kernel(), summaries, formulas, scenarios))


def fingerprint(
    equations: Equations,
    parameters: Mapping[str, Parameter],
    states: Mapping[str, State],
    series: Mapping[str, Output],
) -> str:
    tables = (
        sorted((row.name, float(row.default), row.unit) for row in parameters.values()),
        sorted((row.name, float(row.full_cost), row.form.name) for row in states.values()),
        sorted((row.name, row.unit, row.form.name, row.is_growth) for row in series.values()),
    )
    return _digest((_shared_by_all_models(), tables, _shapes(equations.nodes, *equations.roots)))
