"""Which names a user's model may give to its parameters, states and outputs."""

import keyword
import re
from collections.abc import Mapping

from .._errors import InputError, show, squash
from .definition import HARMONEY
from .expressions import RESERVED
from .outputs import BOOKED
from .schedule import PATH
from .sectors import SECTORS
from .states import INITIAL
from .summaries import parse_request

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")
_IN_RESULTS = """member scenario time status t_stop steps feasible runaway die_off collapsed origin
    year_zero log_likelihood all log_price_g log_cpi""".split()


def check_new_name(name: object, kind: str, added: Mapping[str, str]) -> str:
    """`added` gives the kind of each name that the user has declared."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or keyword.iskeyword(name):
        article = "an" if kind == "output" else "a"
        raise InputError(
            f"{show(name)} cannot name {article} {kind}; use up to 60 ASCII letters, digits and "
            "underscores, starting with a letter, and no keyword of Python"
        )
    kinds = (
        dict.fromkeys((*_IN_RESULTS, *RESERVED, *SECTORS), "reserved word")
        | dict.fromkeys((*HARMONEY.outputs, *BOOKED), "output")
        | dict.fromkeys(HARMONEY.states, "state")
        | dict.fromkeys(HARMONEY.inputs, "parameter")
        | dict(added)
    )
    for other, its_kind in kinds.items():
        if squash(other) == squash(name):  # as names are matched wherever users type them
            raise InputError(f"the name {name} is taken by the {its_kind} {other}; choose another")
    if name.startswith(INITIAL) or name.endswith(PATH):
        raise InputError(f"names that start with {INITIAL} or end with {PATH} are reserved")
    kinds[name] = kind
    # In a sector's equations `delta_e` would silently stand in for `delta`.
    for own in (*added, name):
        if own[-2:] in ("_e", "_g") and kinds.get(own[:-2], "reserved word") != "reserved word":
            raise InputError(f"{own} would be read as one sector's {own[:-2]}; choose another name")
    series = {k for k, its_kind in kinds.items() if its_kind in ("state", "output")}
    for own in (*added, name, *HARMONEY.inputs):
        request = parse_request(own, series - {own})
        if request:
            raise InputError(
                f"{own} would also name a summary of {request.series}; choose another name"
            )
    return name
