"""The package's own equations on other kinds of number, so that every peer solves the same system.

They get all that helps us too: money in units of goods, which saves steps; no states that drive
nothing; fixed parameters as constants; and what follows from parameters alone worked out ahead.
"""

import numpy as np

from harmoney_fast._engine.compiler.optimiser import optimised
from harmoney_fast._engine.solver.batch import start_state
from harmoney_fast._graph.graph import needed
from harmoney_fast._graph.operations import MEANINGS
from harmoney_fast._model.definition import HARMONEY

STATES = [name for name in HARMONEY.equations.rates if name in HARMONEY.equations.active]
ARITHMETIC = {name: MEANINGS[name] for name in ("add", "sub", "mul", "div", "neg")}
ARITHMETIC["fma"] = lambda a, b, c: a * b + c
_ON_NUMBERS = MEANINGS | ARITHMETIC | {"logistic": lambda z: 1 / (1 + np.exp(z))}


class System:
    """`sample` is (member, constant).

    `rearranged` takes the arithmetic as our kernel runs it, which slows heyoka and diffrax.
    """

    def __init__(self, inputs, rearranged):
        equations = optimised(HARMONEY.equations) if rearranged else HARMONEY.equations
        self.nodes, self.roots = equations.nodes, [equations.rates[name] for name in STATES]
        self.start = [float(start_state(HARMONEY, inputs)[name]) for name in STATES]
        known, self.moving = {}, []
        for index in needed(self.nodes, self.roots):
            op, args, payload = self.nodes[index]
            if op in ("time", "state") or any(arg not in known for arg in args):
                self.moving.append(index)
            elif args:
                known[index] = _ON_NUMBERS[op](*(known[arg] for arg in args))
            else:
                known[index] = payload if op == "number" else (inputs | {"running": 1.0})[payload]
        read = sorted({arg for i in self.moving for arg in self.nodes[i].args} & known.keys())
        self.varied = [index for index in read if np.ndim(known[index])]
        self.fixed = {index: float(known[index]) for index in read if index not in self.varied}
        self.sample = np.column_stack([known[index] for index in self.varied])

    def rates(self, operations, t, state, member):
        values = self.fixed | dict(zip(self.varied, member, strict=True))
        for index in self.moving:
            op, args, name = self.nodes[index]
            if args:
                values[index] = operations[op](*(values[arg] for arg in args))
            else:
                values[index] = t if op == "time" else state[STATES.index(name)]
        return [values[root] for root in self.roots]

    def flat_source(self):
        """The right-hand side as one flat function `rhs(t, y, p)`: as fast as Python gets."""
        lines = []

        def line(form):
            def emit(*operands):
                lines.append(f"v{len(lines)} = {form.format(*operands)}")
                return f"v{len(lines) - 1}"

            return emit

        state = [line("y[{}]")(i) for i in range(len(STATES))]
        member = [line("p[{}]")(i) for i in range(len(self.varied))]
        rates = self.rates({op: line(form) for op, form in _FORMS.items()}, "t", state, member)
        lines.append(f"return array(({', '.join(rates)}))")
        return "def rhs(t, y, p):\n" + "".join(f"    {line}\n" for line in lines)


_FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "fma": "{} * {} + {}",
    "lt": "{} < {}",
    "min": "{1} if {1} < {0} else {0}",
    "max": "{1} if {1} > {0} else {0}",
    "where": "{1} if {0} else {2}",
    "quick_exp": "exp({})",
    "logistic": "1.0 / (1.0 + exp({}))",
}
