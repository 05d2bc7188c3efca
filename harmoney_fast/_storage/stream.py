"""Stream the blocks of a run to disk, in a folder OUT.partial from which it can be resumed."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np
import xxhash
from numpy.typing import NDArray

from .._arrays import Array
from .._errors import InputError, say
from .._model.outcomes import IN_DOUBLE, OK
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .._version import __version__
from . import capacity, files, manifest, netcdf, schema
from .journal import Entry, Journal
from .lock import Busy, FolderLock
from .netcdf import FileLayout, is_format_1, means_the_same_in_format_1
from .schema import Blocks
from .writers import CompressingWriter, InPlaceWriter, Writer, is_sound

# The manifest is written last and removed first: where it stands, the others are in order.
_CONTENTS = "manifest.json draft data assembled addresses.npz journal sample.npy complete".split()


class _Workspace(NamedTuple):
    series: dict[str, NDArray[Any]]
    chunks: NDArray[np.uint8]  # room for those of any one variable

    @classmethod
    def of(cls, layout: FileLayout) -> Self:
        shape, kept = (layout.blocks.size, layout.n_times), layout.variables.items()
        series = {name: np.empty(shape, each.dtype) for name, each in kept if each.is_series}
        padded = layout.n_times + schema.tile_length(layout.n_times) if series else 1
        return cls(series, np.empty(8 * layout.blocks.size * padded, np.uint8))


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
        self._handing_out, self._cleanup = threading.Lock(), ExitStack()
        self._published = False
        self._lent, self._spare = dict[int, _Workspace](), list[_Workspace]()
        self._copies = compress  # whether the result is a new file, and not `data` itself
        self.done: dict[int, int] = {}  # members that ended early, in each finished block

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup, self._writing():
            self._take_lock()
            stored = manifest.read(self._manifest)
            if stored and self._is_same_run(stored):
                self._resume(stored)
            else:
                self._start()
            self._cleanup = self._cleanup.pop_all()
        return self

    def _writing(self) -> AbstractContextManager[None]:
        return files.writing(self._out, self._folder)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._cleanup.close()
        if error and not hasattr(error, "__notes__") and self._manifest.exists():
            error.add_note(
                f"Finished work is kept in {self._folder}. "
                "Repeat the same command or call to resume."
            )

    def _take_lock(self) -> None:
        self._lock = FolderLock(self._folder)
        try:
            self._folder.mkdir(exist_ok=True)
            self._lock.acquire()
        except Busy:
            raise InputError(f"another run is writing {self._out} right now") from None
        except OSError as error:
            raise InputError(f"cannot write in {self._folder}: {error.strerror}") from None

        def leave() -> None:
            is_over = self._lock.is_held() and not self._manifest.exists()
            if is_over:
                self._clear()
            self._lock.release(tidy=is_over)

        self._cleanup.callback(leave)

    def _check_lock(self) -> None:
        if not self._lock.is_held():
            raise OSError(f"{self._folder} was deleted, or taken over by another run")

    def _clear(self) -> None:
        for name in _CONTENTS:
            (self._folder / name).unlink(missing_ok=True)

    def _lay_out(self, description: dict[str, Any]) -> None:
        self._layout = FileLayout(self.study, self.sample, self.blocks, description)
        kind = CompressingWriter if self._compress else InPlaceWriter
        self._writer: Writer = kind(self._folder, self._layout)

    def _is_same_run(self, stored: dict[str, Any]) -> bool:
        study = with_seed(self.study, stored["study"]["seed"])
        changes = manifest.differences(stored, study, self._compress)
        if not changes and manifest.has_other_members(self._folder / "sample.npy", stored, study):
            changes = ["the values of the members have changed"]
        if changes and not self._overwrite:
            raise InputError(
                f"{self._folder} holds an unfinished run that differs: {'; '.join(changes[:8])}. "
                "Restore that to resume, choose another output, or start afresh with "
                "--overwrite (overwrite=True)"
            )
        return not changes

    def _was_renamed(self) -> bool:
        """A kill just after the rename leaves the result in place, and this folder beside it."""
        with suppress(FileNotFoundError):
            copied = self._compress or (self._folder / "complete").read_bytes() == b"assembled"
            finished = self._folder / ("assembled" if copied else "data")
            return (self._folder / "complete").exists() and not finished.exists()
        return False

    def _resume(self, stored: dict[str, Any]) -> None:
        self.study = study = with_seed(self.study, stored["study"]["seed"])
        self.sample = manifest.stored_sample(self._folder / "sample.npy", stored, study)
        self.blocks = Blocks(len(study.scenarios), study.design.members, stored["block_size"])
        if self._was_renamed():
            if not self._out.exists():
                return self._start(self.sample)
            self._published, self.done = True, dict.fromkeys(range(len(self.blocks)), 0)
            return None
        if not self._overwrite:
            files.refuse_existing(self._out)
        for name, size in stored["sizes"].items():
            manifest.check_size(self._folder / name, size)
        if is_format_1(stored) and not means_the_same_in_format_1(study):
            say(f"The means in {self._folder} weigh uneven times alike: solving them again.")
            return self._start(self.sample)
        if manifest.has_older_noise(stored, study):
            say(f"The noise in {self._folder} has a mean under 1: solving its members again.")
            return self._start(self.sample)
        if __version__ not in stored["releases"]:  # the attributes in `data` do not name this one
            stored |= {"releases": [*stored["releases"], __version__], "frame": None}
        self._lay_out(stored)
        self._writer.load()
        if not self._compress and self._writer.frame() != stored["frame"]:
            self._copies = True
            self._forget_copy()
            capacity.check_room_to_copy(self._folder / "data")
        self._open()
        manifest.check_size(self._folder / "data", self._journal.data_size)
        manifest.write(self._manifest, stored)
        self._keep_sound_blocks()
        if is_format_1(stored):
            say(
                f"{self._out} was begun in format 1 and is finished in it, without the flags "
                "runaway and die_off. Run the result again to get them."
            )
        return None

    def _keep_sound_blocks(self) -> None:
        entries = self._journal.entries
        # Before format 3, a member that overflowed single precision was left as diverged.
        may_be_wrong = self.study.solving.precision == "single"
        may_be_wrong &= IN_DOUBLE not in self._layout.variables
        with (self._folder / "data").open("rb") as data:
            for block, entry in entries.items():
                if may_be_wrong and entry.failures:
                    continue
                if is_sound(entry, data, self._writer, self._layout):
                    self.done[block] = entry.failures
        if unsound := len(entries) - len(self.done):
            say(
                f"{unsound:,} of {len(entries):,} finished blocks in {self._folder} did not pass "
                "their check: solving them again."
            )

    def _start(self, sample: Array | None = None) -> None:
        if not self._overwrite:
            files.refuse_existing(self._out)
        leftovers = sum(p.stat().st_size for p in self._folder.iterdir() if p.name in _CONTENTS)
        capacity.check_disk(self.study, self._folder, self._compress, leftovers)
        self.study = with_seed(self.study)
        self.sample = draw_sample(self.study) if sample is None else sample
        self.blocks = self._plan(self.study, self.sample)
        description = manifest.describe_run(self.study, self._compress) | {
            "releases": [__version__],
            "variables": list(schema.variables(self.study)),
            "sample": manifest.sample_digest(self.sample),
            "block_size": self.blocks.size,
        }
        self._clear()
        self._lay_out(description)
        self._writer.create()
        (self._folder / "journal").write_bytes(b"")
        with (self._folder / "sample.npy").open("wb") as file:
            np.save(file, self.sample)
            file.flush()
            files.sync(file.fileno())
        sizes = {p.name: p.stat().st_size for p in self._folder.iterdir() if p.name in _CONTENTS}
        description |= {"sizes": sizes, "frame": self._writer.frame()}
        manifest.write(self._manifest, description)
        self._open()

    def _open(self) -> None:
        self._data = self._cleanup.enter_context((self._folder / "data").open("r+b", buffering=0))
        self._journal = Journal(self._folder / "journal", self._data, len(self._layout.variables))
        self._cleanup.callback(self._close)

    def _close(self) -> None:
        with self._handing_out:  # a worker that is still running finds the file closed
            self._journal.close()
            self._data.close()

    def _workspace(self, block: int) -> _Workspace:
        """Used again for later blocks: fresh memory is slow, and freeing it holds Python's lock."""
        if block not in self._lent:
            try:
                self._lent[block] = self._spare.pop()
            except IndexError:
                self._lent[block] = _Workspace.of(self._layout)
        return self._lent[block]

    def places(self, block: int) -> dict[str, NDArray[Any]]:
        """Where a worker in this process may leave a block's series."""
        members = self.blocks.locate(block)[1]
        series = self._workspace(block).series
        return {name: rows[: members.stop - members.start] for name, rows in series.items()}

    def put(self, block: int, results: dict[str, NDArray[Any]]) -> None:
        """Write a block. Any thread may call this."""
        self._check_lock()
        with self._handing_out:  # its own, so that closing ours cannot send it to another file
            own = os.dup(self._data.fileno())
        with open(own, "r+b", buffering=0) as data, self._writing():
            self._write(data, block, results)
        self._spare.append(self._lent.pop(block))

    def _write(self, data: BinaryIO, block: int, results: dict[str, NDArray[Any]]) -> None:
        room = self._workspace(block).chunks
        places, size, digest = [], 0, xxhash.xxh3_64()
        for name in self._layout.variables:
            encoded = self._writer.encode(schema.as_chunks(results[name], self.blocks.size, room))
            digest.update(encoded)
            size += len(encoded)
            places.append(self._writer.write(data, block, name, encoded))
        failures = int(np.count_nonzero(results["status"] != OK))
        self._journal.add(Entry(block, failures, places, digest.intdigest()), size)

    def _forget_copy(self) -> None:
        (self._folder / "complete").unlink(missing_ok=True)
        (self._folder / "assembled").unlink(missing_ok=True)

    def _assemble(self) -> Path:
        self._forget_copy()
        if isinstance(self._writer, InPlaceWriter) and not self._copies:
            self._writer.unveil()
            return self._folder / "data"
        result, entries = self._folder / "assembled", self._journal.entries
        columns = {name: column for column, name in enumerate(self._layout.variables)}
        netcdf.create(result, self._layout, self._compress)
        with (self._folder / "data").open("rb") as data:
            netcdf.fill(
                result,
                self._layout,
                lambda block, name: self._writer.read(
                    data, block, name, entries[block].places[columns[name]]
                ),
            )
        return result

    def _publish(self, finished: Path) -> None:
        (self._folder / "complete").write_bytes(finished.name.encode())
        if not self._overwrite:
            files.refuse_existing(self._out)
        files.publish(finished, self._out)

    def finish(self) -> None:
        if not self._published:
            self._close()
            with self._writing():
                self._journal.check()
            self._check_lock()
            if missing := len(self.blocks) - len(self._journal.entries):
                raise OSError(f"{missing:,} blocks of {self._out} were never written")
            with self._writing():
                self._publish(self._assemble())
        self._manifest.unlink()
