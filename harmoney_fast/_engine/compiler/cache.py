"""Compile the kernel and each program once, and never load a stale one.

Numba's cache watches only the file of the cached function. It names its cache files after the
function, so each is given a name that holds a digest of everything that it is compiled from: the
engine's source, a program's arithmetic, the CPU and the compiler. That also leaves one entry per
index file, so processes that compile at once cannot mix up each other's entries.
"""

import gc
import hashlib
import sys
import threading
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import llvmlite
import numba
from llvmlite import binding
from numba.core import codegen, event

from ..._diagnostics import warn
from ..._jit import OPTIONS
from ..._source import source_digest
from ..simd.lanes import Lanes
from . import emitter
from .programs import Program

Made = TypeVar("Made")

# Taken at import, with the code: a later edit must not label what is loaded now.
_SOURCE_DIGEST = source_digest(__name__)

_lock = threading.Lock()
_jobs: dict[Any, Future[Any]] = {}
_dispatchers: dict[str, Any] = {}  # machine code lives as long as its dispatcher


def cpu_features() -> str:
    """The instruction sets that Numba compiles for, as LLVM lists them: "+avx2,-avx512f"."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    return str(codegen.get_host_cpu_features())


@cache
def _machine() -> str:
    config: Any = numba.config
    cpu = config.CPU_NAME or binding.get_host_cpu_name()
    return repr((_SOURCE_DIGEST, cpu, cpu_features(), numba.__version__, llvmlite.__version__))


class _Announcer(event.Listener):
    """Says why the first run pauses. A load from the cache raises no compile event."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            print("Compiling the model, once ...", file=sys.stderr, flush=True)
        self.announced = True

    def on_end(self, _: Any) -> None:
        pass


@cache
def _warn_uncached() -> None:
    warn(
        "no-cache",
        "the compiled model cannot be cached, so each process compiles it anew; "
        "set NUMBA_CACHE_DIR to a folder that you can write in",
    )


@contextmanager
def _no_collections() -> Iterator[None]:
    """Compiling makes many objects and frees few, so looking for garbage only slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_collections()
def _through_cache(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(cache=True, **options)(function)
    try:
        dispatcher.compile(signature)
    except (numba.core.errors.NumbaError, OSError):
        raise
    except Exception:  # a damaged cache file can raise anything as it is unpickled
        dispatcher.recompile()  # empties the index
        dispatcher.compile(signature)
    return dispatcher


def _compiled(function: Any, label: str, content: object, signature: Any, **options: bool) -> Any:
    digest = hashlib.sha256(repr((_machine(), signature, content)).encode()).hexdigest()
    name = function.__qualname__ = f"{label}_{digest[:20]}"
    if name not in _dispatchers:
        try:
            dispatcher = _through_cache(function, signature, OPTIONS | options)
        except (RuntimeError, OSError):  # Numba found no folder, or could not write in it
            _warn_uncached()
            dispatcher = numba.njit(signature, **OPTIONS | options)(function)
        _dispatchers.setdefault(name, dispatcher)
    return _dispatchers[name].overloads[signature]


def compile_program(program: Program, label: str, lanes: Lanes) -> int:
    """Compile a program, or load it, and return its address."""
    function, signature = emitter.as_function(program, lanes), emitter.signature_of(lanes)
    made = _compiled(function, label, (program, lanes), signature, no_cpython_wrapper=True)
    return int(made.library.get_pointer_to_function(made.fndesc.llvm_func_name))


def compile_kernel(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., bool]:
    """Compile the kernel for arguments of these types, or load it."""
    function = types.FunctionType(kernel.__code__, kernel.__globals__)
    signature = tuple(map(numba.typeof, arguments))
    with event.install_listener("numba:compile", _Announcer()):
        entry: Callable[..., bool] = _compiled(function, "advance", None, signature).entry_point
    return entry


def once(key: object, make: Callable[[], Made]) -> Future[Made]:
    """Make something at most once per process.

    In a thread of its own, since LLVM would hold up Ctrl-C, or even swallow it.
    """
    with _lock:
        if key not in _jobs:
            compiler = ThreadPoolExecutor(1)
            _jobs[key] = compiler.submit(make)
            compiler.shutdown(wait=False)
        return _jobs[key]


def is_begun(key: object) -> bool:
    return key in _jobs
