"""The Makefile, the file of tested versions, and what they promise."""

import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT, not_on_windows, run_python

PYTHONS = ["3.11", "3.12", "3.13", "3.14"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
TESTED = (ROOT / ".ci/tested-versions.txt").read_text(encoding="utf-8")
SYSTEMS = {
    "Linux": {"sys_platform": "linux", "platform_machine": "x86_64"},
    "Apple silicon": {"sys_platform": "darwin", "platform_machine": "arm64"},
    "Intel Mac": {"sys_platform": "darwin", "platform_machine": "x86_64"},
}
complaint = runpy.run_path(ROOT / ".ci/check_python.py")["complaint"]


def applying(lines, python, system):
    machine = SYSTEMS[system] | {"python_version": python, "python_full_version": f"{python}.1"}
    requirements = (Requirement(line) for line in lines if not line.startswith(("#", "harmoney")))
    return {
        canonicalize_name(requirement.name): requirement.specifier
        for requirement in requirements
        if requirement.marker is None or requirement.marker.evaluate(machine)
    }


def version_of(pin):
    return str(pin).removeprefix("==")


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("python", PYTHONS)
def test_each_requirement_has_a_tested_version_within_its_bounds(python, system):
    pins = applying(TESTED.splitlines(), python, system)
    for lines in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for name, allowed in applying(lines, python, system).items():
            assert version_of(pins[name]) in allowed, name


def test_the_tested_versions_name_no_host_and_no_path():
    assert not re.search(r"[/\\@]|--", TESTED)


def test_numba_is_held_at_the_tested_minor_version():
    allowed = applying(PROJECT["dependencies"], "3.14", "Linux")["numba"]
    tested = version_of(applying(TESTED.splitlines(), "3.14", "Linux")["numba"])
    major, minor, _ = tested.split(".")
    assert f"{major}.{minor}.99" in allowed
    assert f"{major}.{int(minor) + 1}.0" not in allowed


def test_macos_gets_a_netcdf4_that_has_wheels_for_version_14():
    assert "1.7.5" not in applying(PROJECT["dependencies"], "3.13", "Apple silicon")["netcdf4"]


def test_the_readme_the_package_and_make_name_the_same_pythons():
    assert [line.rpartition(" ")[2] for line in PROJECT["classifiers"]] == PYTHONS
    assert f"Python {PYTHONS[0]} to {PYTHONS[-1]}" in (ROOT / "README.md").read_text("utf-8")
    accepted = [f"3.{minor}" for minor in range(20) if complaint((3, minor), "new") == ("", False)]
    assert accepted == PYTHONS


@pytest.mark.parametrize(("version", "must_stop"), [((3, 10), True), ((3, 15), False)])
def test_another_python_is_told_so_in_one_line(version, must_stop):
    line, stops = complaint(version, "new")
    assert re.fullmatch(rf"Python 3\.{version[1]} is .*use 3\.11 to 3\.14.*", line)
    assert stops == must_stop


@not_on_windows
def test_make_does_not_ignore_the_python_that_it_is_given():
    Path("env/lib/python3.9").mkdir(parents=True)
    options = [f"PYTHON={sys.executable}", f"VENV={Path('env').absolute()}"]
    done = subprocess.run(["make", "demo", *options], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode
    assert "was made with python3.9" in done.stderr
    assert not Path("env/bin").exists()


def test_the_benchmarks_import_nothing_that_only_the_tests_have():
    """CI also collects them in an environment with only their own extra."""
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py"))
    modules = set(re.findall(r"^from (tests\.[\w.]+) import", sources, re.M))
    code = f"import sys, {', '.join(modules)}; print('hypothesis' in sys.modules)"
    assert run_python(code, cwd=ROOT).stdout == "False\n"
