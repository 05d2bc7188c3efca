"""The command line's grammar and help. It imports nothing heavy, so that help comes at once."""

import argparse
import re
from typing import Any, NoReturn

from .._errors import InputError
from .._study import defaults
from .._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _whole(text: str) -> int:
    """Also 1e4, 10_000 and 10,000."""
    try:
        digits = re.sub(r",(?=\d{3}(,|$))", "", text)
        if digits.lstrip("+-").isdigit():
            return int(digits)  # a seed may have more digits than a float keeps
        if float(digits).is_integer():
            return int(float(digits))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text[:40]!r} is not a whole number")


def _command(commands: Any, name: str, purpose: str, example: str) -> Any:
    return commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  harmoney {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _output(command: Any, metavar: str, text: str, required: bool = False) -> None:
    command.add_argument("-o", "--out", metavar=metavar, required=required, help=text)
    command.add_argument("--overwrite", action="store_true", help="replace existing output")


def _sampling(command: Any) -> None:
    command.add_argument("-n", type=_whole, help="size of the sample")
    command.add_argument("--seed", type=_whole, help="seed of the sample")
    command.add_argument(
        "-j",
        "--jobs",
        dest="n_jobs",
        metavar="JOBS",
        type=_whole,
        help="workers (default: all cores)",
    )


def _model(command: Any, purpose: str = "your own equations; the file is run") -> None:
    command.add_argument("--model", metavar="FILE.py", help=purpose)


def _year_zero(command: Any) -> None:
    text = "the calendar year of t = 0, for changes in calendar years"
    command.add_argument("--year-zero", type=float, metavar="YEAR", help=text)


def _settings(command: Any) -> None:
    text = "set a parameter, or initial_<state>; may be repeated"
    command.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)


def _experiment(command: Any, keeps_outputs: bool = True, has_formulas: bool = True) -> None:
    """Changes, formulas, outputs and the model."""
    command.add_argument(
        "--change",
        action="append",
        default=[],
        metavar="NAME:KEY=VALUE,...",
        help="move a parameter or a state, as in r_l:start=80,years=10,to=0.08, "
        "beta_n:path=births.csv or jubilee:of=debt,calendar=true,start=2030,factor=0.5; may be "
        "repeated",
    )
    command.set_defaults(outputs=None, formula=[])
    if has_formulas:
        text = 'add a series, as in "per_head = real_gdp / population"; may be repeated'
        command.add_argument(
            "--formula", action="append", default=[], metavar="NAME=TEXT", help=text
        )
    if keeps_outputs:
        text = "keep these series and summaries, as in real_gdp,debt_ratio_at_100"
        command.add_argument("--outputs", action="append", metavar="NAME,...", help=text)
    _model(command)


def _running(commands: Any) -> None:
    init = _command(commands, "init", "write example studies and models into a folder", "studies")
    init.add_argument("folder", nargs="?", default=".", help="default: the current folder")

    run = _command(commands, "run", "run a study, or resume it", "baseline.toml -n 200 -o runs.nc")
    run.add_argument("study", metavar="STUDY.toml", help="a study file, or a result to run again")
    _output(run, "OUT.nc", "the result (default: the study's name, in the current folder)")
    _sampling(run)
    run.add_argument(
        "--scenario",
        action="append",
        metavar="NAME",
        help="run only this one, which may be repeated; or the policies of a search, FRONT.nc",
    )
    _experiment(run)
    run.add_argument("--compress", action="store_true", help="a smaller file, written more slowly")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    grow = _command(commands, "add", "add members to a result", "runs.nc -n 5000 -o more.nc")
    grow.add_argument("runs", metavar="RUNS.nc", help="a result of `harmoney run`")
    grow.add_argument(
        "-n", type=_whole, required=True, help="how many; of a Sobol design, base points"
    )
    _output(grow, "OUT.nc", "the old members and the new", True)
    _model(grow, "the result's own model; the file is run")

    simulate = _command(
        commands, "simulate", "run one scenario once", "MC-100 --set kappa_1=1.3 --plot run.png"
    )
    simulate.add_argument("scenario", help="see `harmoney list scenarios`; or one member's file")
    _settings(simulate)
    _experiment(simulate)
    _output(simulate, "OUT.nc|OUT.csv", "write every series")
    simulate.add_argument("--seed", type=_whole, help="picks the path of any noise")
    simulate.add_argument("--plot", metavar="OUT.png", help="draw the eight main series")
    for flag, meaning, default in (
        ("--t-end", "last year", defaults.T_END),
        ("--dt", "years between outputs", defaults.DT),
        ("--spin-up", "years to run before t = 0", defaults.SPIN_UP),
        ("--rtol", "the solver's tolerance", defaults.RTOL),
    ):
        simulate.add_argument(flag, type=float, help=f"{meaning} (default: {default:g})")
    for command in (run, simulate):
        command.add_argument("--solver", help="rk45 (the default), auto, hybrid or rosenbrock")
    _year_zero(run)
    _year_zero(simulate)
    run.add_argument("--t-end", type=float, help="last year")


def _calibrating(commands: Any) -> None:
    fit = _command(commands, "calibrate", "fit the model to observed series", "united-states.toml")
    fit.add_argument("study", metavar="STUDY.toml", help="a study file with [observed], or a fit")
    _output(fit, "FIT.nc", "the fit (default: the study's name, in the current folder)")
    _sampling(fit)
    fit.add_argument("--scenario", metavar="NAME", help="fit this one")
    fit.add_argument(
        "--year-zero",
        type=float,
        nargs="+",
        metavar="YEAR",
        help="the calendar year of t = 0; or two years, to estimate it between them",
    )
    fit.add_argument("--since", type=float, metavar="YEAR", help="leave out earlier years")
    fit.add_argument("--until", type=float, metavar="YEAR", help="hold out later years")
    _experiment(fit)
    fit.add_argument("--compress", action="store_true", help="a smaller file, written more slowly")


def _searching(commands: Any) -> None:
    search = _command(
        commands, "optimize", "search for the best policies", "growth-or-footprint.toml"
    )
    search.add_argument(
        "study", metavar="STUDY.toml", help="a study file with [levers], or a search"
    )
    _output(search, "FRONT.nc", "the front (default: the study's name, in the current folder)")
    _sampling(search)
    search.add_argument("--evaluations", type=_whole, metavar="N", help="the most policies to try")
    search.add_argument("--scenario", metavar="NAME", help="search in this one")
    _experiment(search, keeps_outputs=False)
    _year_zero(search)


def _dynamics(commands: Any) -> None:
    steady = _command(
        commands, "steady-state", "find where the economy settles", "MC-100 --set mu=0.12"
    )
    steady.add_argument("scenario", help="a scenario, or a result: then for each of its members")
    follow = _command(
        commands,
        "continuation",
        "follow the rest along a parameter",
        "mu 0.04 0.13 MC-100 --plot mu.png",
    )
    follow.add_argument("parameter")
    follow.add_argument("low", type=float)
    follow.add_argument("high", type=float)
    follow.add_argument(
        "--show", default="population", metavar="OUTPUT", help="what to print and plot"
    )
    local = _command(
        commands,
        "elasticities",
        "see what 1 percent more of each parameter does",
        "debt_ratio_max MC-100",
    )
    local.add_argument("output", help="a series, a summary or a formula")
    local.add_argument("--parameters", nargs="+", metavar="NAME", help="default: all")
    local.add_argument("--t-end", type=float, help="last year")
    for command in (follow, local):
        command.add_argument("scenario", nargs="?", help="see `harmoney list scenarios`")
        command.add_argument("--plot", metavar="OUT.png", help="draw it")
    for command in (steady, follow, local):
        _settings(command)
        _experiment(command, keeps_outputs=False, has_formulas=command is local)
        _year_zero(command)
        _output(command, "OUT.nc|OUT.csv", "write all of it")


def _analysing(commands: Any) -> None:
    def on_result(name: str, purpose: str, example: str) -> Any:
        command = _command(commands, name, purpose, f"runs.nc {example}")
        command.add_argument("runs", metavar="RUNS.nc", help="a result of `harmoney run`")
        text = "in calendar years and the data's units: for a fit, or a run on one"
        command.add_argument("--calendar", action="store_true", help=text)
        return command

    sensitivity = on_result("sensitivity", "rank the parameters by their effect", "debt_ratio_max")
    sensitivity.add_argument(
        "output", help="a series, a summary, a flag such as runaway, or a formula"
    )
    sensitivity.add_argument(
        "--against", metavar="SCENARIO", help="explain each scenario's difference from this one"
    )
    sensitivity.add_argument(
        "--method", metavar="M", help="sobol, morris, prcc, pawn or delta (default: by the design)"
    )
    sensitivity.add_argument("--csv", action="store_true", help="print CSV, with every time")
    sensitivity.add_argument(
        "--drop-failed",
        action="store_true",
        help="drop the Sobol or Morris groups in which a member has no value",
    )
    _model(sensitivity, "the result's own model, to measure the solver's noise; the file is run")

    difference = on_result(
        "difference", "compare scenarios member by member", 'debt_ratio_max --against "as is"'
    )
    difference.add_argument("output", help="a summary, a flag such as runaway, or a formula")
    difference.add_argument("--against", metavar="SCENARIO", help="default: the first")
    difference.add_argument("--relative", action="store_true", help="as a share: 0.1 is 10%% more")
    difference.add_argument("--csv", action="store_true", help="print CSV")

    on_result("convergence", "see whether n is enough", "debt_ratio_max").add_argument(
        "output", help="a summary, a flag such as runaway, or a formula"
    )

    discover = on_result(
        "discover", "find the ranges that lead to an outcome", '"debt_ratio_max > 0.5"'
    )
    discover.add_argument(
        "condition", help="runaway, die_off, collapsed, failed, infeasible, or a comparison"
    )
    discover.add_argument("--scenario", help="which one, where the result has several")

    _output(
        on_result("report", "write one HTML page on a result", "-o report.html"),
        "REPORT.html",
        "the page",
        True,
    )

    export = on_result("export", "write a result as a table", "debt_ratio_max -o runs.csv")
    export.add_argument("outputs", nargs="*", help="series or summaries (default: all stored)")
    _output(export, "OUT.csv", "the table; also .tsv, .csv.gz or .xlsx", True)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="harmoney",
        description="Fast ensembles of HARMONEY v1.1, Carey King's model of economic growth.",
        epilog="Start with `harmoney init`, then `harmoney run baseline.toml`.",
    )
    parser.add_argument("--version", action="version", version=f"harmoney_fast {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _running(commands)
    _calibrating(commands)
    _searching(commands)
    _dynamics(commands)
    _analysing(commands)

    explore = _command(commands, "explore", "move sliders, and watch the model", "baseline.toml")
    explore.add_argument(
        "source", nargs="?", metavar="FILE", help="a study or its zip, a result, a fit or a model"
    )
    explore.add_argument("--port", type=_whole, metavar="N", help="default: 5006, or a free one")
    explore.add_argument("--no-browser", action="store_true", help="only print the address")
    _model(explore)

    paper = _command(
        commands,
        "paper",
        "reproduce the paper and test its conclusions",
        "-o paper --vary 10% -n 2000",
    )
    _output(paper, "FOLDER", "write a page with all figures here (default: print the tables)")
    paper.add_argument("--vary", metavar="10%", help="vary the parameters by this much")
    _sampling(paper)

    listing = _command(commands, "list", "list the names that the model knows", "parameters")
    listing.add_argument("table", choices=("parameters", "states", "outputs", "scenarios"))
    listing.add_argument("--scenario", metavar="NAME", help="the parameters' values in this one")
    _model(listing, "list those of your own model; the file is run")
    return parser
