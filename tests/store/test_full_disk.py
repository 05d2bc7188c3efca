"""The kernel refuses writes past a size, as a full disk would. HDF5 must not hear of it."""

import errno
import io
import os
import random
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._storage.hdf5 import ShieldedFile
from tests.support import harmoney, linux_only, write_study


def with_room_for(size, *arguments):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    hf.simulate()  # so that the compile cache is written without the limit
    return harmoney(*arguments, preexec_fn=limit)


@linux_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("room", "line"),
    [
        (3_000_000, "run study.toml -n 3000"),
        (2_000, "run study.toml"),
        (100_000, "run study.toml -n 30 --compress"),
        (3_000_000, "add first.nc -n 3000"),
        (2_000, "simulate MC-100"),
    ],
)
def test_the_error_names_the_file_and_the_cause(room, line):
    hf.run_study(write_study(n=20, seed=1), out="first.nc")
    Path("d.nc").write_text("older")
    done = with_room_for(room, *line.split(), "-o", "d.nc", "--overwrite")
    assert done.returncode == 1
    assert "cannot write d.nc: File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert "HDF5" not in done.stderr
    assert Path("d.nc").read_text() == "older"


@linux_only
@pytest.mark.slow
def test_a_disk_that_fills_while_the_file_is_assembled_loses_no_work():
    arguments = ["run", write_study(n=200, seed=1, compress=True), "-o"]
    assert harmoney(*arguments, "whole.nc").returncode == 0
    done = with_room_for(os.path.getsize("whole.nc") - 5000, *arguments, "d.nc")
    assert done.returncode == 1
    assert "cannot write d.nc: File too large" in done.stderr
    assert "resumed with 200 already done" in harmoney(*arguments, "d.nc").stdout
    xr.testing.assert_identical(xr.load_dataset("d.nc"), xr.load_dataset("whole.nc"))


def test_hdf5_reads_back_what_the_disk_refused():
    class SmallDisk(io.BytesIO):
        def write(self, content):
            room = 500 - self.tell()
            if room <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[:room])

    shielded, ordinary = ShieldedFile(SmallDisk()), io.BytesIO()
    dice = random.Random(0)
    for step in range(200):
        position, content = dice.randrange(10 + 5 * step), dice.randbytes(40)
        for file in (shielded, ordinary):
            file.seek(position)
            file.write(content)
        shielded.seek(0)
        assert shielded.read(len(ordinary.getvalue())) == ordinary.getvalue()
    with pytest.raises(OSError, match="No space left"):
        shielded.check()
