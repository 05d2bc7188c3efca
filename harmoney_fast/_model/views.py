"""The records that equations are handed while they are traced."""

import sys
from collections.abc import Callable, Collection
from typing import Any

from .mistakes import Place, suggestion
from .sectors import SECTORS
from .terms import Term, Untraceable, as_term


class Table:
    """The names of one record, and the term behind each."""

    def __init__(
        self,
        letter: str,
        kind: str,
        names: Collection[str],
        read: Callable[[str], Term],
        written: dict[str, Term] | None = None,
    ) -> None:
        self.letter, self.kind, self.names, self.read = letter, kind, names, read
        self.written = written  # None if equations may only read it
        self.neighbours: list[Table] = []

    def explain_missing(self, name: str) -> str:
        if all(f"{name}_{sector}" in self.names for sector in SECTORS):
            return f"each sector has its own {name}: use {self.letter}.{name}_e or {name}_g"
        for other in self.neighbours:
            if other is not self and (name in other.names or f"{name}_e" in other.names):
                return f"{name} is among the {other.kind}s: use {other.letter}.{name}"
        return f"unknown {self.kind} {name!r}{suggestion(name, self.names)}"


class View:
    """A table as attributes. With a sector's suffix, `mu` is tried as `mu_e` first."""

    _table: Table
    _suffix: str

    def __init__(self, table: Table, suffix: str = "") -> None:
        vars(self).update(_table=table, _suffix=suffix)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in SECTORS:
            return View(self._table, f"_{name}")
        for spelling in (name + self._suffix, name):
            if spelling in self._table.names:
                return self._table.read(spelling)
        raise Untraceable(self._table.explain_missing(name))

    def __getitem__(self, name: object) -> Any:
        if not isinstance(name, str):
            raise Untraceable(f"{self._table.kind}s go by name, as in {self._table.letter}.<name>")
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._table.written is None:
            raise Untraceable(f"an equation cannot set {self._table.letter}.{name}; return a value")
        self._table.written[name + self._suffix] = as_term(value)


def reference(name: str) -> Term:
    """Stands for a flow or an output, which may be computed later. It knows who asked for it."""
    frame = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(__package__ or ""):
        frame = frame.f_back
    return Term("reference", payload=(name, Place(frame.f_code.co_filename, frame.f_lineno)))
