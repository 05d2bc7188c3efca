"""Draw the members of a design: points in the unit cube, then each factor's quantiles."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Mask
from .._diagnostics import warn
from .._errors import InputError
from .correlations import Copula
from .study import EXPLICIT, Design, Study

MORRIS_LEVELS = 4
_FARTHEST_TO_DRAW = 2**21  # beyond it, a random stream is skipped and not drawn


def with_seed(study: Study, seed: int | None = None) -> Study:
    """Give a study that has no seed this one, or a fresh one, so that it can be repeated."""
    is_given = study.design.kind in (EXPLICIT, "grid") and not study.design.draws
    if study.design.seed is not None or is_given:
        return study
    seed = secrets.randbits(63) if seed is None else seed
    return replace(study, design=replace(study.design, seed=seed))


def _streams(design: Design) -> list[int]:
    return [design.streams.get(name, place) for place, name in enumerate(design.factors)]


def _latin_hypercube(design: Design, rng: Any) -> Iterator[Array]:
    """The numbers of SciPy's LatinHypercube(1, rng=rng), a column at a time to save memory.

    Written out, since importing scipy.stats takes longer than solving thousands of members.
    """
    generators = rng.spawn(max(_streams(design)) + 1)
    for own in map(generators.__getitem__, _streams(design)):
        offsets, strata = own.random(design.n), np.arange(1, design.n + 1)
        own.shuffle(strata)
        yield (strata - offsets) / design.n


def _random(design: Design, rng: Any) -> Iterator[Array]:
    start = rng.bit_generator.state
    for stream in _streams(design):
        rng.bit_generator.state = start
        rng.bit_generator.advance(stream * design.n)
        yield rng.random(design.n)


def takes_second_point(design: Design) -> Mask:
    """Saltelli's scheme in SALib's order, (member of a group, factor): A, each AB, each BA, B."""
    crossed = np.zeros((len(design.blocks), len(design.factors)), bool)
    for row, columns in enumerate(design.blocks.values()):
        crossed[row, columns] = True
    first = np.zeros_like(crossed[:1])
    return np.vstack([first, crossed, *([~crossed] if design.second_order else []), ~first])


def _sobol(design: Design, rng: Any) -> Iterator[Array]:
    from scipy.stats import qmc

    n, k = design.n, len(design.factors)
    power = (n - 1).bit_length()
    if n != 2**power:
        warn(
            "unbalanced-design",
            f"n = {n} is not a power of two, so the Sobol indices converge more slowly; "
            f"use {2 ** (power - 1)} or {2**power}",
        )
    points = qmc.Sobol(2 * k, rng=rng).random_base2(power)[:n]
    for column, second in enumerate(takes_second_point(design).T):
        yield np.where(second, points[:, [k + column]], points[:, [column]]).ravel()


def _on_levels(design: Design, column: int, level: Array, levels: int) -> Array:
    """Even levels from end to end, or the middles of equal shares where there are no ends."""
    distribution = design.factors[design.moved[column]]
    spans = distribution is not None and distribution.has_ends and levels > 1
    return level / (levels - 1) if spans else (level + 0.5) / levels


def _morris(design: Design, rng: Any) -> Iterator[Array]:
    from SALib.sample import morris

    names = design.moved
    problem: dict[str, Any] = {"num_vars": len(names), "names": names}
    problem["bounds"] = [[0, MORRIS_LEVELS - 1]] * len(names)
    if design.groups:
        problem["groups"] = [design.groups.get(name, name) for name in names]
    levels = morris.sample(problem, design.n, MORRIS_LEVELS, seed=int(rng.integers(1, 2**32)))
    for column, level in enumerate(levels.round().T):
        yield _on_levels(design, column, level, MORRIS_LEVELS)


def _grid(design: Design, rng: Any) -> Iterator[Array]:
    shape = design.grid_shape
    for column, level in enumerate(np.indices(shape, float, sparse=True)):
        yield np.broadcast_to(_on_levels(design, column, level, shape[column]), shape).ravel()


_SAMPLERS = {
    "lhs": _latin_hypercube,
    "random": _random,
    "sobol": _sobol,
    "morris": _morris,
    "grid": _grid,
}


def from_unit_cube(
    study: Study,
    shares: Iterable[Array],
    count: int,
    tie: Callable[[Array], Array],
    tied: list[int],
) -> Array:
    """The one step to a sample, for designs and priors. `tie` correlates the columns `tied`."""
    sample = np.empty((count, len(study.design.factors)), order="F")
    for column, own in zip(sample.T, shares, strict=True):
        column[:] = own
    if tied:
        sample[:, tied] = tie(sample[:, tied])
    with np.errstate(all="ignore"):
        for column, distribution in zip(sample.T, study.design.factors.values(), strict=True):
            column[:] = distribution.quantile(column) if distribution else column
    return sample


def _at_places(rng: Any, places: NDArray[np.int32]) -> Array:
    """The numbers that stand at these places of a random stream."""
    if places.min() >= 0 and places.max() < _FARTHEST_TO_DRAW + len(places):
        return np.asarray(rng.random(int(places.max()) + 1)[places])
    start = rng.bit_generator.state
    numbers = np.empty(len(places))
    for row, place in enumerate(places.tolist()):
        rng.bit_generator.state = start
        rng.bit_generator.advance(place % 2**32)
        numbers[row] = rng.random()
    return numbers


def _shares(study: Study) -> Iterator[Array]:
    """For each factor; a table's own columns stand as they are."""
    design, moved = study.design, study.design.moved
    if study.members is not None:
        placed = iter(study.members.values.T)
    else:
        placed = _SAMPLERS[design.kind](design, np.random.default_rng(design.seed))
    for place, name in enumerate(design.factors):
        if name in moved:
            yield next(placed)
            continue
        rng = np.random.default_rng(None if design.seed is None else [design.seed, place])
        if study.members is not None:  # a path follows its member
            yield _at_places(rng, study.members.numbers)
        else:  # one for each group, so that a trajectory keeps its path
            yield np.repeat(rng.random(design.members // design.group_size), design.group_size)


def draw_sample(study: Study, each_alone: bool = False) -> Array:
    """The value of each factor for each member, as (member, factor).

    With `each_alone`, a member has the correlations by itself, and not by its rank in the sample.
    """
    design = study.design
    if study.members is not None and len(study.members.names) == len(design.factors):
        return study.members.values
    copula = Copula(design)
    tie = copula.moved if each_alone else copula.reordered
    sample = from_unit_cube(study, _shares(study), design.members, tie, copula.columns)
    for values, (name, distribution) in zip(sample.T, design.factors.items(), strict=True):
        if distribution and distribution.kind != "uniform":  # whose ends were checked
            valid = study.factors[name].valid
            for value in values[~valid.holds(values)][:1]:
                raise InputError(
                    f"{name}: the distribution gave {value:g}, outside its valid range: "
                    f"{valid}; truncate it"
                )
    return sample
