import re
from pathlib import Path

from tests.support import ROOT


def test_the_readmes_example_is_small_and_runs_twice():
    code = re.search(
        r"^```python\n(.*?)^```$", (ROOT / "README.md").read_text("utf-8"), re.M | re.S
    )[1]
    for _ in range(2):
        exec(code, {})
    assert 0 < sum(path.stat().st_size for path in Path().iterdir()) < 1e6
