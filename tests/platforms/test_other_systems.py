"""What Windows and macOS do differently, acted out on whatever system runs the tests."""

import errno
import os
import sys
import tempfile
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._storage import files
from tests.store.support import STUDY
from tests.support import (
    not_on_windows,
    run_python,
)


def test_a_forbidden_folder_is_tried_once_even_by_the_rules_of_windows(monkeypatch):
    """There os.access calls every folder writable, and tempfile then retries a refusal."""
    attempts = []

    def refuse(path, *arguments, **options):
        attempts.append(path)
        assert len(attempts) < 5
        raise PermissionError(errno.EACCES, "Access is denied")

    windows = type(sys)("os")
    vars(windows).update(vars(os), name="nt", open=refuse)
    with monkeypatch.context() as patch, pytest.raises(hf.InputError, match="Access is denied"):
        patch.setattr(tempfile, "_os", windows)
        patch.setattr(os, "open", refuse)
        files.check_output("a.nc", overwrite=False)
    assert len(attempts) == 1


@not_on_windows
@pytest.mark.parametrize("failure", [None, errno.ENOTSUP, errno.EIO])
def test_macos_is_asked_to_flush_the_drive(failure, monkeypatch):
    import fcntl

    calls = []

    def control(descriptor, command):
        calls.append(command)
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(files, "sys", type("macOS", (), {"platform": "darwin"}))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
    if failure == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            hf.run_ensemble(**STUDY, out="a.nc")
        return
    hf.run_ensemble(**STUDY, out="a.nc").close()
    assert len(calls) >= 6
    assert calls == (["full", "plain"] * (len(calls) // 2) if failure else ["full"] * len(calls))


@pytest.mark.usefixtures("all_files_are_large")
def test_a_file_that_windows_holds_for_a_moment_is_still_replaced(monkeypatch):
    replace, refusals = os.replace, iter(range(2))

    def held_by_a_scanner(source, target):
        if Path(target).name == "a.nc" and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    older = hf.run_ensemble(**STUDY, out="a.nc")
    monkeypatch.setattr(os, "replace", held_by_a_scanner)
    with hf.run_ensemble(**STUDY | {"n": 5}, out="a.nc", overwrite=True) as newer:
        assert newer.sizes["member"] == 5
    with pytest.raises(hf.InputError, match="replaced or changed"):  # it was made to let go
        older.load()


def test_a_file_that_windows_never_gives_up_costs_no_work(monkeypatch, request):
    replace = os.replace

    def held(source, target):
        if Path(target).name == "a.nc":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    expected = hf.run_ensemble(**STUDY)
    Path("a.nc").write_text("older")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="close any program"):
        patch.setattr(os, "replace", held)
        patch.setattr(files, "time", type("Hurried", (), {"sleep": float}))
        hf.run_ensemble(**STUDY, out="a.nc", overwrite=True)
    assert Path("a.nc").read_text() == "older"
    request.getfixturevalue("no_solving")
    with hf.run_ensemble(**STUDY, out="a.nc", overwrite=True) as ds:
        xr.testing.assert_identical(ds, expected)


@pytest.mark.slow
def test_no_command_leaves_the_encoding_of_a_file_to_the_system():
    """On Windows that is a code page. Python warns wherever it would be used."""
    Path("s.toml").write_text('title = "Łódź ≥"\nn = 20\nvary = "p.txt"', encoding="utf-8")
    Path("p.txt").write_text("# κ₁\nkappa_1 1.2 1.8\n", encoding="utf-8")
    code = """
import warnings
from harmoney_fast._cli.main import main
warnings.filterwarnings("error", category=EncodingWarning, module="harmoney_fast")
for line in (
    "init studies",
    "run s.toml",
    "export s.nc real_gdp_max -o s.csv",
    "report s.nc -o s.html",
    "simulate FC-000 -o one.csv",
):
    assert main(line.split()) == 0
"""
    run_python(code, env={"PYTHONWARNDEFAULTENCODING": "1", "PYTHONIOENCODING": "ascii"})
    assert "Łódź ≥" in Path("s.html").read_text(encoding="utf-8")
