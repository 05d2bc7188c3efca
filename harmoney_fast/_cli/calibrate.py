"""`harmoney calibrate`."""

import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any


def run_calibration(args: Namespace, print_table: Callable[[Any], None]) -> None:
    from .._calibration.files import calibrate_file
    from .._calibration.stored import reading_fit
    from .._calibration.words import misfit_in_words, posterior_in_words
    from .options import experiment

    year_zero = args.year_zero[0] if len(args.year_zero or ()) == 1 else args.year_zero
    given = {"out": args.out, "n": args.n, "seed": args.seed, "n_jobs": args.jobs}
    given |= {"year_zero": year_zero, "since": args.since, "until": args.until}
    given |= experiment(args) | {"scenario": args.scenario}
    given |= {"overwrite": args.overwrite or None, "compress": args.compress or None}
    overrides = {name: value for name, value in given.items() if value is not None}
    defaults = {"out": f"{Path(args.study).stem}.nc", "announce": False}
    result = calibrate_file(args.study, overrides, defaults)
    with result.ds, reading_fit(result.ds, "a fit") as fit:
        for table in (posterior_in_words(fit), misfit_in_words(fit)):
            print_table(table)
            print()
        for credit in fit.credits:
            print(f"data: {credit}")
        print(result.summary(), flush=True)
    result.warned(1)  # after the tables that the warnings speak of
    name = Path(str(result.out))
    page = name.with_suffix(".html")
    print(f"next: harmoney report {shlex.quote(str(name))} -o {shlex.quote(str(page))}")
