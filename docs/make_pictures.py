"""Remake the pictures of some pages by running their own code: `make pictures`.

It also prints what the code prints, to check their numbers against.
"""

import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib

DOCS = Path(__file__).resolve().parent
PAGES = ("tutorial", "policies", "projections", "search", "stability")


def main() -> None:
    matplotlib.use("Agg")
    for page in sys.argv[1:] or PAGES:
        text, names = (DOCS / f"{page}.md").read_text(encoding="utf-8"), {}
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
            shutil.copytree(DOCS.parent / "ensembles", "ensembles")
            for code in re.findall(r"^```python\n(.*?)^```$", text, re.M | re.S):
                exec(code, names)
            for name in re.findall(r"\]\(([\w-]+\.png)\)", text):
                shutil.copy(name.removeprefix(f"{page}-"), DOCS / name)


if __name__ == "__main__":
    main()
