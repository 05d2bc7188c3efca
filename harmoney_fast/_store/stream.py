"""Stream the blocks of a run to disk, in a folder OUT.partial from which it can be resumed."""

import json
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import filelock
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.status import OK
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from . import files, manifest, schema
from .blocks import Blocks
from .journal import Journal
from .results import open_result
from .room import check_disk
from .writers import CompressingWriter, InPlaceWriter

if TYPE_CHECKING:
    import xarray as xr

# The manifest is written last and removed first: where it stands, the others are in order.
_CONTENTS = (
    "manifest.json",
    "data",
    "assembled",
    "addresses.npz",
    "journal",
    "sample.npy",
    "complete",
)


class FileStore:
    """A context manager. `study`, `sample` and `blocks` are those of the run that is resumed."""

    def __init__(
        self,
        study: Study,
        out: Path,
        overwrite: bool,
        compress: bool,
        plan: Callable[[Study, NDArray[Any]], Blocks],
    ) -> None:
        self.study, self._out, self._folder = study, out, files.partial_folder(out)
        self._overwrite, self._compress, self._plan = overwrite, compress, plan
        self._manifest = self._folder / "manifest.json"
        self._writing, self._cleanup = threading.Lock(), ExitStack()
        self._published = False

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            self._lock()
            stored = manifest.read(self._manifest)
            if not (stored and self._resume(stored)):
                self._start()
            if not self._published:
                self._open()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *details: Any) -> None:
        self._cleanup.close()

    def _lock(self) -> None:
        """The system frees this lock when its process dies, so it is never stale."""
        lock = filelock.FileLock(self._folder / "lock")
        try:
            self._folder.mkdir(exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another run is writing {self._out} right now") from None
        except OSError as error:
            raise InputError(f"cannot write in {self._folder}: {error.strerror}") from None

        def leave() -> None:
            if self._manifest.exists():
                lock.release()
                return
            self._clear()
            with suppress(OSError):  # Windows removes it on release
                (self._folder / "lock").unlink()
            lock.release()
            with suppress(OSError):  # another run has just arrived
                self._folder.rmdir()

        self._cleanup.callback(leave)

    def _clear(self) -> None:
        for name in _CONTENTS:
            (self._folder / name).unlink(missing_ok=True)

    def _make_writer(self) -> None:
        kind = CompressingWriter if self._compress else InPlaceWriter
        self._writer = kind(self._folder, self.study, self.sample, self.blocks)

    def _resume(self, stored: dict[str, Any]) -> bool:
        study = with_seed(self.study, stored["study"]["seed"])
        changes = manifest.differences(stored, manifest.describe_run(study, self._compress))
        is_open = not changes and self._leaves_members_open(study)
        if is_open and manifest.sample_digest(draw_sample(study)) != stored["sample"]:
            changes = ["the values of the members have changed"]
        if changes and self._overwrite:
            return False
        if changes:
            raise InputError(
                f"{self._folder} holds an unfinished run that differs: {'; '.join(changes[:8])}. "
                "Restore that to resume, choose another output, or start afresh with "
                "--overwrite (overwrite=True)"
            )
        # A kill just after the rename leaves the result in place, and this folder beside it.
        finished = self._folder / ("assembled" if self._compress else "data")
        self._published = (self._folder / "complete").exists() and not finished.exists()
        if self._published and not self._out.exists():
            self._published = False
            return False
        if not self._published and not self._overwrite:
            files.refuse_existing(self._out)
        for name, size in stored["sizes"].items():
            if not (self._published and name == "data"):
                manifest.check_size(self._folder / name, size)
        # Not drawn again: another version of SciPy may draw another sample from the same seed.
        self.study, self.sample = study, np.load(self._folder / "sample.npy")
        self.blocks = Blocks(len(study.scenarios), study.design.members, stored["block_size"])
        self.done = dict.fromkeys(range(len(self.blocks)), 0)
        self._make_writer()
        return True

    @staticmethod
    def _leaves_members_open(study: Study) -> bool:
        """A table, or a distribution of the user's own, can change under the same description."""
        return study.given_sample is not None or any(
            factor and factor.kind == "custom" for factor in study.design.factors.values()
        )

    def _start(self) -> None:
        if not self._overwrite:
            files.refuse_existing(self._out)
        leftovers = sum(p.stat().st_size for p in self._folder.iterdir())
        check_disk(self.study, self._folder, self._compress, leftovers)
        self.study = with_seed(self.study)
        self.sample = draw_sample(self.study)
        self.blocks = self._plan(self.study, self.sample)
        self._clear()
        self._make_writer()
        self._writer.create()
        (self._folder / "journal").write_bytes(b"")
        with (self._folder / "sample.npy").open("wb") as file:
            np.save(file, self.sample)
            file.flush()
            os.fsync(file.fileno())
        description = manifest.describe_run(self.study, self._compress)
        description |= {
            "sample": manifest.sample_digest(self.sample),
            "block_size": self.blocks.size,
            "sizes": {
                p.name: p.stat().st_size for p in self._folder.iterdir() if p.name in _CONTENTS
            },
        }
        draft = self._folder / "assembled"
        draft.write_text(json.dumps(description, indent=1), encoding="utf-8")
        files.publish(draft, self._manifest)

    def _open(self) -> None:
        self._writer.load()
        self._names = list(schema.variables(self.study))
        self._data = (self._folder / "data").open("r+b", buffering=0)
        self._journal = Journal(self._folder / "journal", self._data, len(self._names))
        self._cleanup.callback(self._close)
        manifest.check_size(self._folder / "data", self._journal.data_size)
        self.done = dict(self._journal.failures)

    def _close(self) -> None:
        with self._writing:  # a worker that is still running finds the file closed
            self._journal.close()
            self._data.close()

    def put(self, block: int, results: dict[str, NDArray[Any]]) -> None:
        """Write a block. Any thread may call this."""
        places, size = [], 0
        for name in self._names:
            chunks = self._writer.encode(results[name])
            size += memoryview(chunks).nbytes
            with self._writing:
                places.append(self._writer.write(self._data, block, name, chunks))
        self._journal.add(block, int(np.count_nonzero(results["status"] != OK)), places, size)

    def finish(self) -> "xr.Dataset":
        if not self._published:
            self._close()
            self._journal.check()
            places = np.array([self._journal.places[block] for block in range(len(self.blocks))])
            (self._folder / "complete").unlink(missing_ok=True)
            finished = self._writer.assemble(places)
            (self._folder / "complete").touch()
            if not self._overwrite:
                files.refuse_existing(self._out)
            files.publish(finished, self._out)
        self._manifest.unlink()
        return open_result(self._out)
