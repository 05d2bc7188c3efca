"""Say in one line if this Python does not suit the package, or the environment that make uses.

It must run on old Pythons too.
"""

import glob
import os
import sys

OLDEST = (3, 11)
NEWEST = (3, 14)


def name(version):
    return ".".join(map(str, version))


def complaint(version, environment):
    """The line to say, if any, and whether make must stop."""
    advice = f"use {name(OLDEST)} to {name(NEWEST)}, as in `make PYTHON=python{name(NEWEST)}`"
    if version < OLDEST:
        return f"Python {name(version)} is too old: {advice}", True
    libraries = glob.glob(os.path.join(glob.escape(environment), "lib", "python3.*"))
    made_with = [os.path.basename(folder).rstrip("t") for folder in libraries]
    if made_with and f"python{name(version)}" not in made_with:
        return f"{environment} was made with {made_with[0]}: delete it, or set another VENV", True
    if version > NEWEST:
        return f"Python {name(version)} is untested, and its install may fail: {advice}", False
    return "", False


if __name__ == "__main__":
    line, must_stop = complaint(sys.version_info[:2], sys.argv[1])
    if line:
        print(line, file=sys.stderr)
    sys.exit(must_stop)
