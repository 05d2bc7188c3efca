"""Peak memory of whole processes."""

from tests.support import ROOT, run_python

PEAK = '\nprint(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'


def peak_megabytes(code):
    return 1.024e-3 * int(run_python(code + PEAK, env={"PYTHONPATH": str(ROOT)}).stdout)


def streamed(n, changes=None):
    options = f"n={n}, n_jobs=-1, outputs=['real_gdp', 'debt_ratio'], changes={changes}"
    return peak_megabytes(f"from benchmarks.workload import *; run_to_file({options})")


def test_noise_is_not_held(benchmark, record):
    weather = {"weather": {"of": "gamma", "noise": 0.2, "memory": 5}}
    _, few, many = benchmark.pedantic(
        lambda: [streamed(n, weather) for n in (2000, 20_000, 200_000)]
    )
    record("200,000 noisy members: peak MB", many)
    record("that over the peak at 20,000", many / few, at_most=1.3, ceiling=1.5)


def test_memory_is_flat(benchmark, record):
    streamed(16)  # compiling would set the peak
    peaks = benchmark.pedantic(lambda: {n: streamed(n) for n in (20_000, 200_000, 10**6)})
    for n, peak in peaks.items():
        record(f"{n:,} members, two series: peak MB", peak, at_most=1000, ceiling=1000)
    record(
        "peak at 200,000 over that at 20,000",
        peaks[200_000] / peaks[20_000],
        at_most=1.3,
        ceiling=1.5,
    )
    for name, call in {
        "report": "report('bench.nc', 'report.html')",
        "sensitivity over time": "sensitivity('bench.nc', 'real_gdp')",
    }.items():
        peak = peak_megabytes(f"import harmoney_fast as hf; hf.{call}")
        record(f"{name} of that 4.9 GB file: peak MB", peak, at_most=2000, ceiling=2000)
