"""What commands print and write."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError

_SHOWN_TIMES = 7  # of a series, on the screen


def print_table(table: Any) -> None:
    """Text to the left, as people read it; pandas sets it to the right."""

    def written(cell: Any) -> str:
        return f"{cell:z.4g}" if isinstance(cell, float) else str(cell)

    rows = [list(map(written, row)) for row in (table.columns, *table.itertuples(index=False))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def some_times(ds: Any) -> Any:
    last = ds.sizes["time"] - 1
    return ds.isel(time=sorted({round(i * last / (_SHOWN_TIMES - 1)) for i in range(_SHOWN_TIMES)}))


def targets_of_files(args: Namespace) -> dict[str, Path]:
    """Where -o and --plot go, once it is known that they can be written."""
    from .._storage import files

    targets = {}
    for option, endings in {"out": (".nc", ".csv"), "plot": (".png", ".pdf", ".svg")}.items():
        if given := getattr(args, option, None):
            targets[option] = files.check_output(given, args.overwrite)
            if targets[option].suffix.lower() not in endings:
                raise InputError(f"{given} must end in {' or '.join(endings)}")
    return targets


def write_files(
    targets: dict[str, Path],
    ds: Any,
    draw: Callable[[Any], Any],
    as_table: Callable[[Path], object],
) -> None:
    """`draw` is handed `hf.plot`, and gives the figure."""
    from .._storage import files, hdf5

    for option, path in targets.items():
        with files.replacing(path) as draft:
            if option == "plot":
                from .. import plot

                with plot._style.off_screen():
                    draw(plot).savefig(draft, format=path.suffix[1:].lower())
            elif path.suffix.lower() == ".csv":
                as_table(draft)
            else:
                draft.write_bytes(hdf5.as_bytes(ds))
        print(f"wrote {path}")
