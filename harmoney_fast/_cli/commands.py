"""What each command does. Each imports what it needs, so that none waits for another's."""

import sys
import threading
import webbrowser
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from .._diagnostics import emit
from .._errors import InputError, match_name
from .._study.options import Role, only
from . import dynamics
from .flags import ADDING, keywords_of, settings
from .printing import print_table, some_times, targets_of_files, write_files

_SHOWN_POLICIES = 10


def init(args: Namespace) -> None:
    from .._storage import files
    from .advice import command_line

    package = Path(__file__).parent.parent
    examples = package / "_examples"  # in a wheel; a checkout has them beside the package
    examples = examples if examples.is_dir() else package.parent / "ensembles"
    sources = sorted(path for path in examples.iterdir() if path.suffix in (".toml", ".py"))
    folder = files.make_folder(args.folder)
    for source in sources:
        target = folder / source.name
        if target.exists():
            print(f"kept  {target}, which exists")
            continue
        with files.replacing(files.check_output(target, overwrite=False)) as draft:
            draft.write_bytes(source.read_bytes())
        print(f"wrote {target}")
    print(f"next: {command_line('run', folder / 'baseline.toml')}")


def _default_output(args: Namespace) -> dict[str, str]:
    return {"out": f"{Path(args.study).stem}.nc"}


def run(args: Namespace) -> None:
    from .._run.workers import dask_cluster
    from .._run_study import kind_of_file, run_file
    from .._storage.files import as_path
    from .._storage.kinds import Kind
    from .advice import next_steps

    if kind_of_file(as_path(args.study, "the study")) is Kind.SEARCH:
        raise InputError(f"{args.study} is a search; use `harmoney optimize`")
    with dask_cluster(args.scheduler) if args.scheduler else nullcontext():
        done = run_file(
            args.study, keywords_of(args), _default_output(args), announce=False, adding=ADDING
        )
    with done.ds:
        print(done.summary())
        if done.out:
            print(next_steps(done.ds, done.out))


def add(args: Namespace) -> None:
    from .._run.growing import grow

    given = {"model": args.model, "out": args.out, "overwrite": args.overwrite}
    with (done := grow(args.runs, args.n, given, announce=False)).ds:
        print(done.summary())


def calibrate(args: Namespace) -> None:
    from .._calibration import fitting
    from .._calibration.diagnostics import misfit_in_words, posterior_in_words
    from .._calibration.fit import reading_fit
    from .._calibration.fitting import resolve_fit
    from .advice import command_line

    resolved = resolve_fit(args.study, keywords_of(args), _default_output(args), ADDING)
    fitted = fitting.fit(resolved, announce=False)
    with fitted.ds, reading_fit(fitted.ds, "a fit") as fit:
        for table in (posterior_in_words(fit), misfit_in_words(fit)):
            print_table(table)
            print()
        for credit in fit.credits:
            print(f"data: {credit}")
        print(fitted.summary(), flush=True)
    emit(fitted.diagnostics)  # after the tables that they speak of
    out = Path(str(fitted.out))
    print(f"next: {command_line('report', out, '-o', out.with_suffix('.html'))}")


def optimize(args: Namespace) -> None:
    from .._results.front import Front
    from .._search.findings import findings_of, table_of
    from .._search.searching import INTERRUPTED, resolve_search, search
    from .advice import command_line

    done = search(resolve_search(args.study, keywords_of(args), _default_output(args), ADDING))
    front, out = Front(done.ds), Path(str(done.out))
    print_table(table_of(front, most=_SHOWN_POLICIES))
    print("", *findings_of(front), sep="\n")
    print(done.summary(), flush=True)
    emit(done.diagnostics)
    if done.ds.attrs["stopped"] == INTERRUPTED:
        (interruption := KeyboardInterrupt()).add_note("The front so far was written.")
        raise interruption
    print(f"next: {command_line('report', out, '-o', out.with_suffix('.html'))}")


def _print_run(ds: Any, names: list[str]) -> None:
    from .._model.outcomes import STATUSES

    series = [name for name in names if ds[name].dims]
    if series:
        print_table(some_times(ds[series]).to_dataframe().reset_index())
    for name in names:
        if name not in series:
            print(f"{name} = {float(ds[name]):z.6g}")
    notes = ["feasible" if ds.feasible else "not feasible (consumption fell below zero)"]
    notes += [f"{flag} ({ds[flag].long_name})" for flag in ("runaway", "die_off") if ds[flag]]
    print(f"{STATUSES[int(ds.status)]} at t = {float(ds.t_stop):.4g}; {'; '.join(notes)}")


def simulate(args: Namespace) -> None:
    from .._analysis.export import to_csv
    from .._model.harmoney.outputs import DEFAULT_OUTPUTS, OUTPUTS
    from .._results.result import Result
    from .._run import api

    targets = targets_of_files(args)
    ds = api.simulate(params=settings(args.set), **only(Role.STUDY, keywords_of(args)))
    kept = list(Result(ds).requests)
    own = [name for name in kept if name not in OUTPUTS]  # formulas, paths, a model's additions
    shown = kept if args.outputs else [*DEFAULT_OUTPUTS, *own]
    for scenario, part in Result(ds).by_scenario.items():
        if scenario is not None:
            print(f"{scenario}:")
        _print_run(part.ds.drop_vars("scenario", errors="ignore"), shown)
    series = [name for name in shown if "time" in ds[name].dims]
    write_files(targets, ds, lambda plot: plot.compare(ds, series), lambda path: to_csv(ds, path))


def sensitivity(args: Namespace) -> None:
    from .._analysis import difference, export
    from .._analysis.sensitivity import indices, rankings

    output = args.output
    if args.against is not None:
        output = difference.difference(args.runs, output, args.against)
    result = indices.sensitivity(
        args.runs, output, args.method, drop_failed=args.drop_failed, model=args.model
    )
    if args.csv:
        sys.stdout.write(export.csv_text(rankings.ranked_table(result)))
        return
    print(rankings.heading_in_words(result))
    if "time" in result.dims:
        print("some of the times follow; --csv gives all")
        result = some_times(result)
    print_table(rankings.readable_table(result).round(4))
    if "S2" in result:
        print("strongest pairs:")
        print_table(rankings.strongest_pairs(result).round(4))


def convergence(args: Namespace) -> None:
    from .._analysis.sensitivity.convergence import convergence

    found = convergence(args.runs, args.output)
    table = found.drop_dims("parameter", errors="ignore").to_dataframe()
    if "share" in found:
        table = table.join(found.share.to_series().unstack("parameter").add_prefix("share of "))
    print_table(table.reset_index())
    print(found.attrs["verdict"])


def difference(args: Namespace) -> None:
    import pandas as pd

    from .._analysis import export
    from .._analysis.difference import effect_of, effects_of, on_prices
    from .._analysis.runaways import RAN_AWAY, largest_meaningful
    from .._results.arrays import quantiles
    from .._results.outputs import summary_of
    from .._results.result import reading
    from .._run.driver import outcomes_by_scenario

    with reading(args.runs) as result:
        found = effects_of(result, args.output, args.against)
        against, outcomes = found[0].against, outcomes_by_scenario(result)
        table = pd.DataFrame(found).rename(columns={"low": "5%", "high": "95%"})
        limit = largest_meaningful(result, summary_of(result, args.output, "an effect"))
        is_runaway = table[["5%", "median", "95%"]].abs() > limit
        effect = effect_of(result, args.output, against, args.relative)
        if args.relative:
            table[["5%", "median", "95%"]] = [
                quantiles(effect.sel(scenario=name), (0.05, 0.5, 0.95)) for name in table.scenario
            ]
        emit(on_prices(result, effect.attrs["difference_of"], against))
    if args.csv:
        sys.stdout.write(export.csv_text(table))
        return
    share = f", as a share of its value in {against}" if args.relative else ""
    print(f"{args.output}: each scenario less {against}, member by member{share}")
    table[list(is_runaway)] = table[list(is_runaway)].astype(object).mask(is_runaway, RAN_AWAY)
    print_table(table.drop(columns="against"))
    print("The last four columns count members. Left out are those with no value in either run.")
    print(*outcomes, sep="\n")


def discover(args: Namespace) -> None:
    from .._analysis import discovery
    from .._results.result import reading

    with reading(args.runs) as result:
        if args.scenario:
            name = match_name(args.scenario, result.scenarios, "scenario")
            result = result.by_scenario.get(name, result)
        print(discovery.discover(result, args.condition))


def report(args: Namespace) -> None:
    from .._report import ensemble

    print(f"wrote {ensemble.report(args.runs, args.out, overwrite=args.overwrite)}")


def export(args: Namespace) -> None:
    from .._analysis.export import to_csv

    to_csv(args.runs, args.out, args.outputs or None, overwrite=args.overwrite)
    print(f"wrote {args.out}")


def paper(args: Namespace) -> None:
    from .._paper import page, robustness

    if args.vary is None and (args.n, args.seed) != (None, None):
        raise InputError("-n and --seed need --vary, as in --vary 10%")
    n, seed = 2000 if args.n is None else args.n, 1 if args.seed is None else args.seed
    numbers, shares = page.reproduce(args.out, args.vary, n, seed, args.n_jobs, args.overwrite)
    print_table(numbers if shares is None else robustness.in_words(shares))
    if args.out:
        print(f"wrote {Path(args.out) / page.PAGE_NAME}")


def list_table(args: Namespace) -> None:

    from .._model import listings

    has_model = args.model is not None and args.table != "scenarios"
    given = {"model": args.model} if has_model else {}
    if args.scenario and args.table != "parameters":
        raise InputError("--scenario goes with `harmoney list parameters`")
    given |= {"scenario": args.scenario} if args.scenario else {}
    print_table(getattr(listings, args.table)(**given))
    if args.table == "parameters":
        print("\nA pair such as mu_e and mu_g is set together by its bare name, mu.")
    if args.table == "outputs":
        print(
            "\nAdd _final, _last, _max, _min, _mean, _total, _peak_time, _first_time,\n"
            "_drawdown or _at_<year> for one number per member.\n"
            "<parameter>_path is a parameter over time."
        )


def explore(args: Namespace) -> None:
    from .._explorer.api import Explorer, start

    explorer = Explorer(start(args.source, args.port, model=args.model))
    print(f"The explorer is at {explorer.url}\nPress Ctrl-C to end it.", flush=True)
    if not args.no_browser:  # some browsers return only when they are closed
        threading.Thread(target=webbrowser.open, args=[explorer.url], daemon=True).start()
    explorer.wait()


COMMANDS = (
    {
        command.__name__: command
        for command in (init, run, add, simulate, calibrate, optimize, explore, paper)
        + (sensitivity, convergence, difference, discover, report, export)
    }
    | {"list": list_table}
    | dynamics.COMMANDS
)
