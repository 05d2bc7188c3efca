import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support import ROOT, harmoney, run_python


def test_the_wheel_works_outside_the_checkout():
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall()
    assert Path("harmoney_fast/py.typed").exists()
    assert run_python("import harmoney_fast; print(harmoney_fast.__file__)").stdout.startswith(
        os.getcwd()
    )
    assert harmoney("init").returncode == 0
    assert "50 members: 50 ok" in harmoney("run", "baseline.toml", "-n", "50").stdout
