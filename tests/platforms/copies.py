"""Copies of the package that differ from it by one edit."""

import shutil
from pathlib import Path

import harmoney_fast as hf

OTHER_PROFIT_SHARE = (
    "_model/harmoney/outputs.py",
    "(v.profit_e + v.profit_g) / v.gdp",
    "v.profit_g / v.gdp",
)
LATER_RELEASE = "_version.py", hf.__version__, "99.0"
OTHER_SOLVER = "_engine/solver/rk45.py", "\nfrom ", "\n# edited\nfrom "


def edited_copy(file, old, new, folder="copy"):
    """The folder to put on PYTHONPATH. Compiled code is copied too, and found again."""
    package = Path(folder, "harmoney_fast").absolute()
    shutil.copytree(Path(hf.__file__).parent, package, ignore=shutil.ignore_patterns("*.tmp*"))
    text = (package / file).read_text(encoding="utf-8")
    assert old in text
    (package / file).write_text(text.replace(old, new, 1), encoding="utf-8")
    return str(package.parent)
