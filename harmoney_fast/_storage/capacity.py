"""Refuse a run that cannot fit, before it starts."""

import shutil
import sys
from contextlib import suppress
from pathlib import Path

from .._errors import InputError, format_bytes
from .._study.study import Study
from .schema import bytes_per_run

_TOO_SMALL_TO_ASK = 20e6  # bytes
_HEADERS = 200_000  # bytes that a file takes beside its values, roughly
_SMALLER = (
    'ask for summaries such as "debt_ratio_max" or fewer series, raise dt, '
    'use dtype = "float32", or lower n'
)


def available_memory() -> float:
    """The least of what the machine, a container's limit and `ulimit -v` leave."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    used = psutil.Process().memory_info()
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            free.append(limit - used.vms)
        with suppress(OSError):
            own = Path("/proc/self/cgroup").read_text(encoding="utf-8").strip().rpartition(":")[2]
            group = Path("/sys/fs/cgroup" + own)
            for file in (
                *(folder / "memory.max" for folder in (group, *group.parents)),
                Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
            ):
                with suppress(OSError, ValueError):  # absent, or "max"
                    free.append(int(file.read_text(encoding="utf-8")) - used.rss)
    return max(0.0, min(free))


def _sample_bytes(study: Study) -> int:
    return 8 * study.design.members * (len(study.design.factors) + 1)


def check_memory(study: Study, *, copies: int, way_out: str = "") -> None:
    """`copies` of the results are held at once: none where they are streamed."""
    results = study.runs * bytes_per_run(study)
    sample = _sample_bytes(study) + 32 * study.design.members  # and a column's temporaries
    series = len(study.solving.series) or len(study.solving.outputs)
    one_member = 3 * 8 * study.solving.n_times * series
    needed = sample + one_member + results * copies
    if needed < _TOO_SMALL_TO_ASK or needed <= (free := available_memory()):
        return
    usual = "lower n, or split the study" if sample > one_member else _SMALLER
    if copies and sample + one_member <= free:
        usual = f'stream it to a file with out="runs.nc", or {_SMALLER}'
    raise InputError(
        f"this run needs {format_bytes(needed)} of memory, and {format_bytes(free)} is free; "
        f"{way_out or usual}"
    )


def check_disk(
    study: Study, folder: Path, compress: bool, reclaimed: int = 0, beside: int = 0
) -> None:
    # Compression leaves up to three quarters, which stand twice while the file is assembled.
    results = study.runs * bytes_per_run(study) * (1.5 if compress else 1.02)
    needed = results + 2 * _sample_bytes(study) + beside + _HEADERS
    free = shutil.disk_usage(folder).free + reclaimed
    if needed > free:
        raise InputError(
            f"this run needs {format_bytes(needed)} of disk, and {format_bytes(free)} is free; "
            f"write to another disk, or {_SMALLER}"
        )


def check_room_to_copy(path: Path) -> None:
    needed, free = path.stat().st_size, shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"finishing the run in {path.parent} takes a copy of {format_bytes(needed)}, and "
            f"{format_bytes(free)} is free; make room, or delete that folder to start afresh"
        )
