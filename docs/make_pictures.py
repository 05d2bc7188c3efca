"""Remake the tutorial's pictures by running its own code: `make pictures`.

It also prints what the code prints, to check the tutorial's numbers against.
"""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib

DOCS = Path(__file__).resolve().parent


def main() -> None:
    matplotlib.use("Agg")
    text, names = (DOCS / "tutorial.md").read_text(encoding="utf-8"), {}
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
        for code in re.findall(r"^```python\n(.*?)^```$", text, re.M | re.S):
            exec(code, names)
        for name in re.findall(r"\]\(tutorial-([\w-]+\.png)\)", text):
            shutil.copy(name, DOCS / f"tutorial-{name}")


if __name__ == "__main__":
    main()
