"""Cut a model's arithmetic into the programs that the kernel calls, by how often each part changes.

    prepare    once per member      what follows from the parameters alone
    forcing    once per stage time  what follows from time, and from the parameters that move
    rates      once per stage       the right-hand side, and the vitals
    at_zero    at t = 0             the start of the clock
    observe    per output time      the series that are asked for
    factor     per implicit step    the factors of its linear system
    solve      per implicit stage   that system, for one right side

A parameter that moves is simply one that lies beside the time, so all that is derived from it
follows it. One that a user's rule drives is not a leaf of the graph at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from ..._graph.graph import Graph, Node, needed
from ..._model.definition import Definition
from ..._model.harmoney.states import STATES
from ..._model.traced import Equations
from ..workspace import WORKSPACE
from .linear_system import linear_system
from .optimiser import LEAF_LEVELS, Level, optimised


class Argument(IntEnum):
    """The flat arrays that each program takes."""

    WORK = 0
    STATES = 1
    RATES = 2
    MOMENT = 3  # a time in its first row, then the parameters that move, then what follows


Place = tuple[int, int]  # an array and a row


class Program(NamedTuple):
    """Straight-line code. Its leaves are numbers and "load"s, whose payload is a place."""

    nodes: tuple[Node, ...]
    stores: tuple[tuple[int, Place], ...]


class Tailoring(NamedTuple):
    """What a set of programs may take for granted. None of it changes a bit of any result."""

    ones: frozenset[str]  # the parameters that are exactly 1
    moving: frozenset[str]  # the parameters that may follow a schedule
    series: frozenset[str]  # all that may be asked for


class Programs(NamedTuple):
    prepare: Program
    forcing: Program
    rates: Program
    at_zero: Program
    observe: Program
    factor: Program | None = None  # only the Rosenbrock stepper has these two
    solve: Program | None = None


@dataclass(frozen=True, eq=False)
class Staged:
    programs: Programs
    states: tuple[str, ...]  # HARMONEY's active ones first, then a user's, then the passive ones
    parameter_rows: dict[str, int]  # in the work array
    moving_rows: dict[str, int]  # in a moment
    series_rows: dict[str, int]  # in the work array
    work_rows: int
    moment_rows: int


def _with_ones(nodes: Sequence[Node], ones: frozenset[str]) -> tuple[list[Node], list[int]]:
    """The simpler nodes, and where each of the old ones went."""
    graph = Graph()
    new: list[int] = []
    for op, old_args, payload in nodes:
        args = [new[arg] for arg in old_args]
        numbers = [graph.nodes[a].payload if graph.nodes[a].op == "number" else None for a in args]
        if op == "parameter" and payload in ones:
            new.append(graph.number(1.0))
        elif op == "neg" and numbers[0] is not None:
            new.append(graph.number(-numbers[0]))
        elif op == "fma" and (unit := next((i for i in (0, 1) if numbers[i] in (1, -1)), 2)) < 2:
            new.append(graph.add("add" if numbers[unit] == 1 else "sub", args[2], args[1 - unit]))
        else:
            new.append(graph.simplified(op, *args) if args else graph.add(op, payload=payload))
    return graph.nodes, new


class _Stager:
    def __init__(self, model: Definition, equations: Equations, moving: frozenset[str]) -> None:
        self.nodes = list(equations.nodes)
        self.levels: list[Level] = []
        for op, args, name in self.nodes:
            moves = op == "parameter" and name in moving
            own = Level.WITH_TIME if moves else LEAF_LEVELS.get(op, Level.PER_MEMBER)
            self.levels.append(max([own, *(self.levels[arg] for arg in args)]))
        self.parameter_rows = {name: WORKSPACE.rows + i for i, name in enumerate(model.parameters)}
        ordered = [name for name in model.parameters if name in moving]
        self.moving_rows = {name: 1 + row for row, name in enumerate(ordered)}
        self.sizes = {Argument.WORK: WORKSPACE.rows + len(self.parameter_rows)}
        self.sizes[Argument.MOMENT] = 1 + len(ordered)
        self.state_rows: dict[str, int] = {}
        self.kept: dict[Level, dict[int, Place]] = {level: {} for level in Level}

    def new_row(self, array: Argument) -> Place:
        self.sizes[array] += 1
        return array.value, self.sizes[array] - 1

    def place_of_leaf(self, op: str, name: str) -> Place:
        if op in ("state", "right"):
            return Argument.STATES.value, self.state_rows[name]
        if op == "shift":
            return Argument.WORK.value, WORKSPACE.row("shift")
        if op == "clock":
            return Argument.WORK.value, WORKSPACE.row("clock", name)
        if op == "time":
            return Argument.MOMENT.value, 0
        if name in self.moving_rows:
            return Argument.MOMENT.value, self.moving_rows[name]
        return Argument.WORK.value, self.parameter_rows[name]

    def place_of_kept(self, index: int) -> Place:
        level = self.levels[index]
        if index not in self.kept[level]:
            array = Argument.MOMENT if level is Level.WITH_TIME else Argument.WORK
            self.kept[level][index] = self.new_row(array)
        return self.kept[level][index]

    def is_loaded(self, index: int, computes_from: Level) -> bool:
        op, args, _ = self.nodes[index]
        return op != "number" and (not args or self.levels[index] < computes_from)

    def program(self, stores: list[tuple[int, Place]], computes_from: Level) -> Program:
        """What changes less often than `computes_from` is left to another program, and loaded."""
        cut = [
            Node("load") if self.is_loaded(index, computes_from) else node
            for index, node in enumerate(self.nodes)
        ]
        order = needed(cut, (node for node, _ in stores))
        position = {index: place for place, index in enumerate(order)}
        nodes = []
        for index in order:
            op, args, payload = self.nodes[index]
            if cut[index].op == "load":
                # A stage has another state and time than the one that was factored.
                is_factored = self.levels[index] is Level.WITH_STATE < computes_from
                is_kept = args or is_factored
                place = self.place_of_kept(index) if is_kept else self.place_of_leaf(op, payload)
                nodes.append(Node("load", (), place))
            else:
                nodes.append(Node(op, tuple(position[arg] for arg in args), payload))
        return Program(tuple(nodes), tuple((position[node], place) for node, place in stores))

    def factor_and_solve(self, solution: dict[str, int]) -> tuple[Program, Program]:
        """These work out what follows from time by themselves, so they come after `forcing`."""
        levels = self.levels
        self.levels = [Level.WITH_STATE if one is Level.WITH_TIME else one for one in levels]
        rows = self.state_rows.items()
        stores = [(solution[name], (Argument.RATES.value, row)) for name, row in rows]
        solve = self.program(stores, Level.WITH_RIGHT_SIDE)
        factor = self.program([*self.kept[Level.WITH_STATE].items()], Level.WITH_STATE)
        return factor, solve

    def if_starting(self, node: int, op: str, name: str) -> tuple[int, Place]:
        """The store of a value at t = 0, which leaves the lanes that are under way alone."""
        first = len(self.nodes)
        self.nodes += [Node("clock", (), "starting"), Node(op, (), name)]
        self.nodes.append(Node("where", (first, node, first + 1)))
        self.levels += [Level.WITH_STATE] * 3
        return first + 2, self.place_of_leaf(op, name)


def _state_order(model: Definition, series: frozenset[str]) -> tuple[str, ...]:
    equations = model.equations
    kept = equations.active | equations.states_behind(*(equations.series[name] for name in series))
    states = [state for state in model.states.values() if state.solver_name in kept]
    states.sort(key=lambda s: (s.solver_name not in equations.active, s.name not in STATES))
    return tuple(state.solver_name for state in states)


@lru_cache(maxsize=64)
def staged(model: Definition, tailoring: Tailoring, is_implicit: bool = False) -> Staged:
    general = optimised(model.equations)
    # Before tailoring, or the order of elimination, and so the bits, would depend on the job.
    system = linear_system(general) if is_implicit else None
    nodes, new = _with_ones(system.nodes if system else general.nodes, tailoring.ones)
    roots = ({name: new[node] for name, node in named.items()} for named in general.roots)
    equations = Equations(tuple(nodes), *roots)
    stager = _Stager(model, equations, tailoring.moving)
    states = _state_order(model, tailoring.series)
    stager.state_rows = {name: row for row, name in enumerate(states)}
    work = Argument.WORK.value

    stores = [
        (equations.rates[name], (Argument.RATES.value, row)) for row, name in enumerate(states)
    ]
    stores += [(node, (work, WORKSPACE.row("vitals", k))) for k, node in equations.vitals.items()]
    rates = stager.program(stores, Level.WITH_STATE)
    forcing = stager.program([*stager.kept[Level.WITH_TIME].items()], Level.WITH_TIME)

    stores = [stager.if_starting(node, "clock", k) for k, node in equations.clock_at_zero.items()]
    for name, node in equations.states_at_zero.items():
        stores += [stager.if_starting(node, "state", name)] if name in states else []
    at_zero = stager.program(stores, Level.NEVER)

    places = {name: stager.new_row(Argument.WORK) for name in sorted(tailoring.series)}
    stores = [(equations.series[name], place) for name, place in places.items()]
    observe = stager.program(stores, Level.WITH_TIME)
    factor = solve = None
    if system:
        factor, solve = stager.factor_and_solve({k: new[i] for k, i in system.solution.items()})
    prepare = stager.program([*stager.kept[Level.PER_MEMBER].items()], Level.NEVER)
    return Staged(
        Programs(prepare, forcing, rates, at_zero, observe, factor, solve),
        states,
        stager.parameter_rows,
        stager.moving_rows,
        {name: row for name, (_, row) in places.items()},
        stager.sizes[Argument.WORK],
        stager.sizes[Argument.MOMENT],
    )
