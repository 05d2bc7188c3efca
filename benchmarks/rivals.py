"""The package at any commit, in a process of its own, so that two versions can be raced."""

import io
import json
import os
import subprocess
import sys
import tarfile
from functools import cache

import numpy as np
import pytest

from tests.support import ROOT

RELEASED = "18e5efa"
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt,+lzcnt,+f16c,+movbe",
}
# It uses only the public calls, which every commit has.
SERVER = """
import json, sys, numpy, harmoney_fast as hf
assert hf.__file__.startswith(sys.argv[1]), hf.__file__
for line in sys.stdin:
    function, keywords, calls, saved = json.loads(line)
    for _ in range(calls):
        ds = getattr(hf, function)(**keywords)
    if saved:
        numpy.save(saved, numpy.column_stack([ds[name] for name in keywords["outputs"]]))
    del ds
    print(flush=True)
"""


@cache
def checkout(commit):
    """None is the working tree."""
    if commit is None:
        return ROOT
    git = ["git", "-C", str(ROOT)]
    found = subprocess.run([*git, "rev-parse", f"{commit}^{{commit}}"], capture_output=True)
    if found.returncode:
        pytest.fail(f"this clone has no commit {commit}", pytrace=False)
    folder = ROOT / "build" / "commits" / found.stdout.decode().strip()
    if not (folder / "harmoney_fast").exists():
        packed = subprocess.check_output([*git, "archive", commit, "harmoney_fast"])
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
    return folder


class Version(subprocess.Popen):
    """It inherits the cores that this process is confined to."""

    def __init__(self, commit, env=None):
        folder = str(checkout(commit))
        super().__init__(
            [sys.executable, "-c", SERVER, folder],
            env=os.environ | {"PYTHONPATH": folder} | (env or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )

    def call(self, function, keywords, calls=1, saved=None):
        self.stdin.write(json.dumps([function, keywords, calls, saved]).encode() + b"\n")
        assert self.stdout.readline(), "the process failed"

    def outputs(self, keywords):
        self.call("run_ensemble", keywords, saved="outputs.npy")
        return np.load("outputs.npy")
