"""Commands as the user can type them."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path


def _program() -> list[str]:
    """After `make demo`, for one, the command is in a folder that is not on the PATH."""
    if shutil.which("harmoney"):
        return ["harmoney"]
    if Path(sys.argv[0]).stem == "harmoney":
        return [sys.argv[0]]
    return [sys.executable, "-m", "harmoney_fast"]


def command_line(*words: str | Path) -> str:
    plain = [os.path.join(".", w) if isinstance(w, Path) and str(w)[0] == "-" else w for w in words]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join([*_program(), *map(str, plain)])
