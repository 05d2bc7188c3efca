"""The package's layers, and a digest of the source up to any of them."""

import hashlib
from pathlib import Path

# Each imports only from those before it. A test holds every file to that.
LAYERS = """_version _arrays _errors _diagnostics _cores _signals _source _jit _graph _model
    _engine _tables _study _storage _results _run _analysis _dynamics _observations _calibration
    _search _run_study plot _report _paper _explorer _cli __main__""".split()


def source_digest(module: str) -> str:
    """Digest every file that a module could import: all but those of the layers above its own.

    Files are found by exclusion, so one that is added or moved cannot drop out.
    """
    package, digest = Path(__file__).parent, hashlib.sha256()
    above = {*LAYERS[LAYERS.index(module.split(".")[1]) + 1 :], "_examples"}
    for entry in sorted(package.iterdir(), key=lambda entry: entry.name):
        if entry.stem not in above:
            for file in sorted([entry, *entry.rglob("*.py")], key=Path.as_posix):
                if file.suffix == ".py" and not file.name.startswith("."):  # not an editor's lock
                    digest.update(file.relative_to(package).as_posix().encode())
                    digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
