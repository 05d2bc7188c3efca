"""Rank correlations between factors, by a Gaussian copula. Every margin stays as it is."""

import math
from collections.abc import Mapping

import numpy as np

from .._arrays import Array
from .._errors import InputError, listed, match_name, show
from .._model.quantities import Range
from .distributions import Distribution
from .study import EXPLICIT, Design
from .values import as_list, number

Pairs = tuple[tuple[str, str, float], ...]

_REFERENCE_POINTS = 2**15
_CLOSE_ENOUGH = 0.01


def _names(design: Design) -> list[str]:
    return [name for name in design.factors if any(name in p[:2] for p in design.correlations)]


def _matrix(names: list[str], pairs: Pairs) -> Array:
    matrix = np.eye(len(names))
    for first, second, value in pairs:
        if first in names and second in names:
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = value
    return matrix


def _is_possible(matrix: Array, slack: float = 1e-9) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -slack)


def _has_ties(distribution: Distribution | None) -> bool:
    assert distribution is not None
    return len(np.unique(distribution.quantile((np.arange(4096) + 0.5) / 4096))) < 4096


def _latent(first: Distribution, second: Distribution, wanted: float) -> float:
    """The normals' correlation that gives these margins that rank correlation. NaN if none does."""
    if not (_has_ties(first) or _has_ties(second)):
        return 2 * math.sin(math.pi * wanted / 6)
    from scipy import optimize, special, stats

    points = stats.qmc.Sobol(2, rng=np.random.default_rng(0)).random(_REFERENCE_POINTS)
    x, y = special.ndtri(points.T)
    ours = stats.rankdata(first.quantile(points[:, 0]))

    def excess(latent: float) -> float:
        shares = special.ndtr(latent * x + math.sqrt(1 - latent**2) * y)
        with np.errstate(all="ignore"):
            return float(np.corrcoef(ours, stats.rankdata(second.quantile(shares)))[0, 1] - wanted)

    if excess(-1) < 0 < excess(1):
        return float(optimize.brentq(excess, -1, 1, xtol=1e-4))
    return (
        math.copysign(1, wanted)
        if abs(excess(math.copysign(1, wanted))) < _CLOSE_ENOUGH
        else math.nan
    )


def _latent_pairs(design: Design) -> Pairs:
    margins = {name: one for name, one in design.factors.items() if one}
    return tuple(
        (a, b, r and _latent(margins[a], margins[b], r)) for a, b, r in design.correlations
    )


def parse_correlations(given: object, design: Design) -> Pairs:
    pairs: dict[frozenset[str], tuple[str, str, float]] = {}
    known = [name for name in design.factors if name not in design.draws]
    example = '[("kappa_1", "delta", 0.6)]'
    if isinstance(given, Mapping):
        given = [
            (*pair, value) if isinstance(pair, tuple) else pair for pair, value in given.items()
        ]
    for entry in as_list([] if given is None else given, "correlations"):
        if not isinstance(entry, (tuple, list, np.ndarray)) or len(entry) != 3:
            raise InputError(
                f"a correlation is two names and a number, as in {example}; not {show(entry)}"
            )
        first, second = (
            match_name(name, known, "varied parameter in correlations") for name in entry[:2]
        )
        if first == second or frozenset((first, second)) in pairs:
            problem = "is of a parameter with itself" if first == second else "is given twice"
            raise InputError(f"the correlation of {first} and {second} {problem}")
        value = number(
            entry[2], f"the correlation of {first} and {second}", Range(-1, 1, True, True)
        )
        pairs[frozenset((first, second))] = first, second, value
    if pairs and design.kind not in ("lhs", "random"):
        what = "a table of members" if design.kind == EXPLICIT else f"a {design.kind} design"
        raise InputError(f'{what} cannot take correlations; they need design = "lhs" or "random"')
    return tuple(pairs.values())


def check_correlations(design: Design) -> None:
    names, latent = _names(design), _latent_pairs(design)
    for (first, second, wanted), (_, _, found) in zip(design.correlations, latent, strict=True):
        if math.isnan(found):
            raise InputError(
                f"{first} and {second} cannot have a rank correlation of {wanted:g}, since so many "
                "members share a value; give a weaker one"
            )

    def is_possible(some: list[str]) -> bool:
        stated = _is_possible(_matrix(some, design.correlations))
        return stated and _is_possible(_matrix(some, latent), 2 * _CLOSE_ENOUGH)

    if not names or is_possible(names):
        return
    for name in list(names):  # down to the few that conflict
        others = [other for other in names if other != name]
        names = names if is_possible(others) else others
    pairs = [f"{a} and {b} ({r:g})" for a, b, r in design.correlations if {a, b} <= {*names}]
    raise InputError(
        f"no distribution has the correlations of {listed(pairs)} together; a pair that is not "
        "listed counts as 0"
    )


def _root(matrix: Array, power: float) -> Array:
    strengths, directions = np.linalg.eigh(matrix)
    return np.asarray(directions * np.maximum(strengths, 1e-12) ** power @ directions.T)


class Copula:
    """Ties some of a design's columns in the unit cube to each other."""

    def __init__(self, design: Design) -> None:
        names = _names(design)
        self.columns = [list(design.factors).index(name) for name in names]
        root = _root(_matrix(names, _latent_pairs(design)), 0.5) if names else np.empty((0, 0))
        self._mixing = root / np.linalg.norm(root, axis=0)

    def moved(self, shares: Array) -> Array:
        """Each point by itself, as a prior needs. `shares` is over (point, its columns)."""
        from scipy.special import ndtr, ndtri

        return np.asarray(ndtr(ndtri(np.clip(shares, 1e-16, 1 - 1e-16)) @ self._mixing))

    def reordered(self, shares: Array) -> Array:
        """Each column's own values in a new order, after Iman and Conover (1982)."""
        from scipy.special import ndtri

        scores = ndtri(np.clip(shares, 1e-16, 1 - 1e-16))
        if len(shares) > 3 * shares.shape[1]:  # take out what chance has put in
            scores = scores @ _root(np.cov(scores.T), -0.5)
        ranks = (scores @ self._mixing).argsort(axis=0).argsort(axis=0)
        return np.take_along_axis(np.sort(shares, axis=0), ranks, axis=0)
