"""Payments between firms, households and a user's sectors, and the terms that they add."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .quantities import SECTORS

FIRMS, HOUSEHOLDS = "firms", "households"
FIRM_OF = {f"{FIRMS}_{sector}": f"_{sector}" for sector in SECTORS}  # and its suffix
BALANCE = "_balance"


class Payment(NamedTuple):
    """Its amount is the output of that name."""

    name: str
    payer: str
    payee: str
    is_cost: bool = False

    def parts(self) -> list["Payment"]:
        """Each between two parties: `firms` gives one for each firm."""
        if FIRMS not in (self.payer, self.payee):
            return [self]
        side = "payer" if self.payer == FIRMS else "payee"
        return [
            self._replace(name=self.name + suffix, **{side: firm})  # type: ignore[arg-type]
            for firm, suffix in FIRM_OF.items()
        ]

    @property
    def suffix(self) -> str:
        """Of the firm whose records its equation is handed."""
        return FIRM_OF.get(self.payer) or FIRM_OF.get(self.payee, "")


def receipts(party: str, payments: Iterable[Payment], amount: Callable[[str], Any]) -> list[Any]:
    """What a party gets from each payment that it takes part in. What it pays is negative."""
    return [
        amount(part.name) if party == part.payee else -amount(part.name)
        for payment in payments
        for part in payment.parts()
        if party in (part.payer, part.payee)
    ]
