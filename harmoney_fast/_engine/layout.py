"""Where named rows lie in a flat array."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Layout:
    """A field is one row, or a record of its own."""

    fields: tuple[tuple[str, int, "Layout | None"], ...]
    rows: int

    @cached_property
    def places(self) -> dict[str, tuple[int, "Layout | None"]]:
        return {name: (row, inner) for name, row, inner in self.fields}

    def row(self, name: str, *inside: str) -> int:
        row, inner = self.places[name]
        return row + inner.row(*inside) if inner and inside else row


def layout(names: Iterable[str] = (), **records: Layout) -> Layout:
    """Single rows, and then records."""
    fields, row = [], 0
    for name, inner in (*((name, None) for name in names), *records.items()):
        fields.append((name, row, inner))
        row += inner.rows if inner else 1
    return Layout(tuple(fields), row)
