"""Each command once, as a newcomer types it: no traceback, and no warning but our own."""

import re
import subprocess
import sys

import pytest

from harmoney_fast._cli.commands import COMMANDS

LINES = """
init .
list parameters
run dear-money.toml -n 64 -o runs.nc
add runs.nc -n 16 -o more.nc
simulate MC-100 --set kappa_1=1.3 -o one.nc --plot one.png
sensitivity runs.nc debt_ratio_max
convergence runs.nc debt_ratio_max
difference runs.nc debt_ratio_max
discover runs.nc kappa_1>1.5 --scenario as-is
report runs.nc -o runs.html
export runs.nc debt_ratio_max -o runs.xlsx
calibrate united-states.toml -n 200 -o fit.nc
optimize growth-or-footprint.toml -n 2 --evaluations 64 -o front.nc
steady-state MC-100 -o rest.csv
continuation mu 0.1 0.13 MC-100 --plot mu.png
elasticities debt_ratio_max MC-100 --plot local.png
paper
""".strip().splitlines()
# Python hides most warnings of libraries, and the command shows the rest as it does its own.
NAMING_OTHERS = """
import sys, warnings
from harmoney_fast import HarmoneyWarning
from harmoney_fast._cli import main
def show(message, category, file, line, *rest):
    if not issubclass(category, HarmoneyWarning):
        print("FOREIGN", category.__name__, file, line, message, file=sys.stderr)
main._show_warning = show
warnings.simplefilter("default")
main.script()
"""


def complaints(line):
    command = [sys.executable, "-c", NAMING_OTHERS, *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    if done.returncode or re.search("FOREIGN|Traceback|Warning", done.stderr):
        return [f"{line}: {done.stderr}"]
    return []


@pytest.mark.slow
def test_each_command_runs_with_no_foreign_warning():
    """The explorer has tests of its own."""
    assert {line.split()[0] for line in LINES} == COMMANDS.keys() - {"explore"}
    assert [text for line in LINES for text in complaints(line)] == []
