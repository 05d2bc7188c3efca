"""No crash and no other number: many threads, damaged caches and many edits."""

from pathlib import Path

from tests.support import ROOT, run_python

HERE = {"PYTHONPATH": str(ROOT)}
RESULT = """
import hashlib, harmoney_fast as hf
print(hashlib.sha256(hf.simulate("MC-111").to_dataarray().values.tobytes()).hexdigest())
"""
EDITS = """
import gc, psutil, harmoney_fast as hf
for edit in range(201):
    model = hf.Model()
    model.state("x", 0)
    model.rate("x")(lambda t, s, p: 1 + edit)
    assert abs(hf.simulate(model=model, t_end=1).x[-1] - 1 - edit) < 1e-9
    if edit % 100 == 0:
        gc.collect()
        print(psutil.Process().memory_info().rss / 1e6)
"""


def test_eight_threads_for_a_minute(benchmark, record):
    code = "from tests.ensemble.crowd import work; print(work(8, seconds=60, with_fits=True))"
    rounds = benchmark.pedantic(lambda: int(run_python(code, env=HERE).stdout))
    record("eight threads for a minute: rounds, all right", rounds, floor=16)


def test_every_page_of_the_cache_may_be_lost(benchmark, record):
    env = {"NUMBA_CACHE_DIR": "cache"}
    expected = run_python(RESULT, env=env).stdout
    files = {file: file.read_bytes() for file in Path("cache").rglob("*") if file.is_file()}
    pages = range(0, max(map(len, files.values())), 4096)

    def lose_each():  # of all files at once, since each is checked by itself
        for start in pages:
            for file, whole in files.items():
                lost = len(whole[start : start + 4096])
                file.write_bytes(whole[:start] + bytes(lost) + whole[start + lost :])
            assert run_python(RESULT, env=env).stdout == expected

    benchmark.pedantic(lose_each)
    lost = sum(-(-len(whole) // 4096) for whole in files.values())
    record(f"pages zeroed in {len(files)} cache files, all survived", lost, floor=len(files))


def test_edits_take_bounded_memory_and_disk(benchmark, record):
    done = benchmark.pedantic(lambda: run_python(EDITS, env={"NUMBA_CACHE_DIR": "cache"}))
    start, half, end = map(float, done.stdout.split())
    record("the first 100 edits of a model: MB kept", half - start, ceiling=150)
    record("the next 100: MB kept", end - half, ceiling=20)
    record("files in the cache", len(list(Path("cache").rglob("*.nbc"))), ceiling=5 * 64)
