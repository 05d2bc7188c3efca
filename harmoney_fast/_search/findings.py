"""A front in words and as a table: what can be had, at what price, and by which lever."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Labels
from .._errors import listed
from .._results.front import NO_POLICY, Front, Goal


def _number(value: float, conf: float = math.nan) -> str:
    if math.isnan(value):
        return "no value"
    return f"{value:.4g}" + (f" ± {conf:.2g}" if conf > 0 else "")


def stored_findings(front: Front) -> dict[str, Any]:
    return {"work": {}, "doubts": [], "conf": []} | json.loads(front.ds.attrs.get("findings", "{}"))


def no_policy_of(front: Front, goal: Goal) -> float:
    return float(front.column(f"{goal.name}_no_policy")[0])


def _candidates(front: Front) -> Labels:
    """The policies with a value that meet the limits, or else all with a value."""
    known = np.all([~np.isnan(front.column(goal.name)) for goal in front.goals], axis=0)
    meets = known & (front.column("meets_limits") > 0)
    return np.flatnonzero(meets if meets.any() else known)


def _best(front: Front, goal: Goal) -> int:
    rows = _candidates(front)
    return int(rows[np.argmin(goal.sign * front.column(goal.name)[rows])])


def _beside_no_policy(front: Front, goal: Goal, row: int) -> str:
    value, plain = front.column(goal.name)[row], no_policy_of(front, goal)
    words = f"{goal.name} {_number(value, front.column(f'{goal.name}_conf')[row])}"
    if not plain > 0 or value < 0:
        return f"{words} (no policy: {_number(plain)})"
    return f"{words} ({value / plain - 1:+z.1%} on no policy)"


def _lever_at_work(front: Front, goal: Goal) -> str:
    losses = {k: abs(v) for k, v in stored_findings(front)["work"].get(goal.name, {}).items()}
    if len(losses) < 2 or not (total := sum(losses.values())) > 0:
        return ""
    lever = max(losses, key=losses.__getitem__)
    share = (
        f": {losses[lever] / total:.0%} of what the levers do one by one"
        if total < math.inf
        else ""
    )
    if len(front.names) == 1:
        return f" It hangs most on {lever}{share}."
    return f" Along the front, {lever} does most of the work{share}."


def findings_of(front: Front) -> list[str]:
    if not len(rows := _candidates(front)):
        return ["No policy has a value for every goal in the fresh futures."]
    sentences = []
    for goal in front.goals:
        row, others = _best(front, goal), [other for other in front.goals if other != goal]
        levers = ", ".join(f"{name} = {front.column(name)[row]:.4g}" for name in front.levers)
        price = [_beside_no_policy(front, other, row) for other in others]
        with_it = f" With it come {listed(price)}." if price else ""
        sentences.append(
            f"The best for {goal.name} is {front.names[row]} ({levers}), with "
            f"{_beside_no_policy(front, goal, row)}.{with_it}{_lever_at_work(front, goal)}"
        )
    count, plain = len(front.names), [no_policy_of(front, goal) for goal in front.goals]
    if len(front.goals) > 1 and not np.isnan(plain).any():
        gains = [
            g.sign * (p - front.column(g.name)[rows])
            for g, p in zip(front.goals, plain, strict=True)
        ]
        wins = int(np.all(np.greater(gains, 0), axis=0).sum())
        some = f"{wins} of the {count} policies do" if wins else "None of the policies does"
        sentences.append(f"{some} better than no policy in every goal.")
    if front.record["subject_to"]:
        meets = int(front.column("meets_limits").sum())
        sentences.append(f"In the fresh futures, the limits are met by {meets} of {count}.")
    if (groups := len(set(front.column("tie_group")))) < count:
        sentences.append(f"The fresh futures cannot tell {count - groups} of them from another.")
    return sentences


def _remark(front: Front, row: int) -> str:
    if not front.ds.attrs.get("judged", 1):
        return "not judged"
    groups = front.column("tie_group")
    first = int(np.argmax(groups == groups[row]))
    remarks = {
        "misses a limit": not front.column("meets_limits")[row],
        f"tied with {front.names[first]}": first < row,
        "beaten": front.column("beaten")[row],
    }
    return ", ".join(remark for remark, holds in remarks.items() if holds)


def table_of(front: Front, most: int) -> pd.DataFrame:
    """No policy, and then policies from all along the front, with the best for each goal."""
    count, conf = len(front.names), stored_findings(front)["conf"]
    spread = {*np.linspace(0, count - 1, min(most, count)).round().astype(int)}
    rows = sorted(spread | {_best(front, goal) for goal in front.goals if len(_candidates(front))})
    columns = {"policy": [NO_POLICY, *(front.names[row].split()[1] for row in rows)]}
    for name in front.levers:
        plain = front.lever_without_policy(name)
        values = (f"{value:.4g}" for value in front.column(name)[rows])
        columns[name] = ["" if math.isnan(plain) else f"{plain:.4g}", *values]
    for goal, plain_conf in zip(front.goals, conf or [math.nan] * len(front.goals), strict=True):
        pairs = zip(*(front.column(goal.name + part)[rows] for part in ("", "_conf")), strict=True)
        columns[goal.name] = [
            _number(no_policy_of(front, goal), plain_conf),
            *(_number(*p) for p in pairs),
        ]
    return pd.DataFrame(
        columns | {"in the fresh futures": ["", *(_remark(front, r) for r in rows)]}
    )
