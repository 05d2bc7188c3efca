"""The commands on rests and elasticities."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import match_name
from .._study.options import Keywords
from .flags import keywords_of, settings
from .printing import print_table, some_times, targets_of_files, write_files

_AT_REST = "resources population real_gdp participation debt_ratio wage_share inflation".split()


def _keywords(args: Namespace) -> Keywords:
    given = {k: v for k, v in keywords_of(args).items() if k not in ("out", "overwrite")}
    return given | {"params": settings(args.set) or None}


def _table_writer(ds: Any) -> Callable[[Path], object]:
    def write(path: Path) -> None:
        from .._analysis.export import csv_text, flat_table

        table = flat_table(ds.drop_dims("eigenvalue", errors="ignore"))
        path.write_text(csv_text(table), encoding="utf-8", newline="")

    return write


def steady_state(args: Namespace) -> None:
    from .._dynamics.steady import steady_state

    targets = targets_of_files(args)
    rest = steady_state(**_keywords(args))
    if rest.found.size > 1:
        kinds = [
            "a stable rest" if is_stable else "an unstable rest"
            for is_stable in rest.stable.values.ravel()
        ]
        fates = Counter(
            reason or kind for reason, kind in zip(rest.reason.values.ravel(), kinds, strict=True)
        )
        print(*(f"{count:>9,}  {fate}" for fate, count in fates.most_common()), sep="\n")
    elif not rest.found:
        print(f"there is no rest: {rest.reason.item()}")
    else:
        print(*(f"{name} = {round(rest[name].item(), 12):z.7g}" for name in _AT_REST), sep="\n")
        kind, rate = "stable" if rest.stable else "unstable", rest.leading_rate.item()
        notes = [f"{kind}, at the rate {rate:.4g} a year"]
        notes += ["on a kink, by its least stable side"] if rest.on_kink else []
        notes += ["one of a line of rests, among which history chooses"] if rest.neutral else []
        print("; ".join(notes))
    write_files(targets, rest, print, _table_writer(rest))


def continuation(args: Namespace) -> None:
    from .._dynamics.continuation import continuation

    targets = targets_of_files(args)
    line = continuation(args.parameter, (args.low, args.high), **_keywords(args))
    name, shown = (
        line.attrs["continued"],
        match_name(args.show, list(map(str, line.data_vars)), "output at rest"),
    )
    count = line.sizes["point"]
    rows = [
        i
        for i in range(count)
        if line.transition[i] != "" or i % max(count // 8, 1) == 0 or i == count - 1
    ]
    columns = list(dict.fromkeys([name, shown, "leading_rate", "stable", "transition"]))
    print_table(line[columns[1:]].isel(point=rows).to_dataframe()[columns])
    write_files(targets, line, lambda plot: plot.continuation(line, shown), _table_writer(line))


def elasticities(args: Namespace) -> None:
    from .._dynamics.elasticities import elasticities

    targets = targets_of_files(args)
    local = elasticities(args.output, parameters=args.parameters, **_keywords(args))
    if is_series := "time" in local.dims:
        print_table(some_times(local).elasticity.to_pandas().reset_index())
    else:
        table = local[["derivative", "elasticity"]].to_dataframe().reset_index()
        print_table(table.sort_values("elasticity", key=abs, ascending=False))

    def draw(plot: Any) -> Any:
        return (plot.indices_over_time if is_series else plot.indices)(local)

    write_files(targets, local, draw, _table_writer(local))


COMMANDS = {
    "steady-state": steady_state,
    "continuation": continuation,
    "elasticities": elasticities,
}
