"""Each test runs a copy of the package, in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, run_python

RUN = """
import os, harmoney_fast as hf
assert hf.__file__.startswith(os.getcwd())
hf.simulate()
print(float(hf.simulate().cu_g[-1]))
"""
RUN_ANYWHERE = """
import harmoney_fast as hf
print(float(hf.simulate().real_gdp[-1]).hex())
"""
ANNOUNCEMENT = "Compiling the model, once"


@pytest.fixture
def package(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(ROOT / "harmoney_fast", "harmoney_fast", ignore=ignored))


@pytest.mark.slow
def test_the_cache_is_shared_safely_and_never_stale(package):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    rivals = [subprocess.Popen([sys.executable, "-c", RUN], **pipes) for _ in range(2)]
    (first, said), (second, _) = (rival.communicate(timeout=300) for rival in rivals)
    assert [rival.returncode for rival in rivals] == [0, 0]
    assert float(first) == float(second) == pytest.approx(0.85)
    assert said.count(ANNOUNCEMENT) == 1

    warm = run_python(RUN)
    assert (warm.stdout, warm.stderr) == (first, "")

    (damaged,) = package.glob("_engine/compiler/__pycache__/*rates*.nbc")
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:1024] + bytes(4096) + whole[5120:])
    assert run_python(RUN).stdout == first

    # Same size, in another file than the kernel's: Numba's own check would miss it.
    lookup = package / "_model/harmoney/utilization.py"
    lookup.write_text(lookup.read_text().replace("0.75, 0.85", "0.75, 0.84"))
    assert float(run_python(RUN).stdout) == pytest.approx(0.84, abs=1e-3)


@pytest.mark.slow
def test_with_nowhere_to_write_it_runs_with_one_warning(package):
    # A file in the place of each folder stops root too, which permissions would not.
    for folder in package.glob("_engine/*/"):
        (folder / "__pycache__").touch()
    Path("home").touch()
    home = {name: os.path.abspath("home") for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")}
    done = run_python(RUN, env=home)
    assert float(done.stdout) == pytest.approx(0.85)
    assert done.stderr.count("cannot be cached") == 1


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    from harmoney_fast._engine.compiler import disk

    monkeypatch.setattr(disk, "_folder", lambda: tmp_path)
    return disk


def test_no_damaged_file_is_ever_loaded(own_cache):
    content = bytes(range(1, 256)) * 80
    own_cache.write("rates-a", content)
    assert own_cache.read("rates-a") == content
    whole = (file := Path("rates-a.nbc")).read_bytes()
    for place in range(0, len(whole), 512):
        for damaged in (whole[:place], whole[:place] + b"\0" + whole[place + 1 :]):
            file.write_bytes(damaged)
            assert own_cache.read("rates-a") is None
    Path("rates-b.nbc").write_bytes(whole)
    assert own_cache.read("rates-b") is None


def test_the_least_used_files_are_deleted(own_cache):
    own_cache.write("advance-0", b"kernel")
    for edit in range(200):
        own_cache.write(f"rates-{edit}", b"code")
        os.utime(f"rates-{edit}.nbc", (edit, edit))
        assert own_cache.read("rates-0") == b"code"
    assert len(os.listdir()) == own_cache.MOST_OF_A_KIND + 1
    assert own_cache.read("advance-0") == b"kernel"


def test_old_edits_are_let_go_and_later_ones_compile_elsewhere(own_cache, monkeypatch):
    import itertools

    import harmoney_fast as hf
    from harmoney_fast._engine.compiler import cache, jobs

    hf.simulate()
    monkeypatch.setattr(cache, "_compilations", itertools.count(cache.MOST_COMPILED_HERE))
    monkeypatch.setattr(cache, "_compiled", lambda *a, **k: pytest.fail("it compiled here"))
    model = hf.Model()
    model.state("x", 0)
    model.rate("x")(lambda t, s, p: 0.7182818)
    assert hf.simulate(model=model).x[-1] == pytest.approx(300 * 0.7182818)
    monkeypatch.setattr(jobs, "_jobs", jobs.OrderedDict())
    for key in range(200):
        assert jobs.once(key, lambda: 1).result() == 1
    assert len(jobs._jobs) == jobs.MOST_REMEMBERED


def test_without_its_compiler_it_names_the_variable():
    from tests.support import harmoney

    done = harmoney("simulate", "FC-000", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.slow
def test_code_that_was_compiled_with_other_settings_is_not_used():
    def run(**settings):
        return run_python(RUN_ANYWHERE, env={"NUMBA_CACHE_DIR": "cache", **settings})

    unoptimised, usual = run(NUMBA_OPT="0"), run()
    assert ANNOUNCEMENT in unoptimised.stderr
    assert ANNOUNCEMENT in usual.stderr
    assert usual.stdout == run_python(RUN_ANYWHERE).stdout
    assert ANNOUNCEMENT not in run(NUMBA_NUM_THREADS="1").stderr


@pytest.mark.parametrize(
    ("hooks", "env"),
    [
        ("compiler.CompileResult._rebuild", {}),
        ("caching.Cache.cache_path", {}),
        (
            "compiler.CompileResult._reduce, codegen.CPUCodeLibrary.serialize_using_object_code",
            {"NUMBA_CACHE_DIR": "empty"},
        ),
    ],
    ids=["loading", "the folder", "saving"],
)
@pytest.mark.slow
def test_where_numba_has_lost_a_hook_the_model_is_compiled_anew(hooks, env):
    expected = run_python(RUN_ANYWHERE).stdout
    loss = f"from numba.core import caching, codegen, compiler; del {hooks}"
    done = run_python(loss + RUN_ANYWHERE, env=env)
    assert done.stdout == expected
    assert ANNOUNCEMENT in done.stderr
    assert done.stderr.count("lacks a part that the cache needs") == 1
