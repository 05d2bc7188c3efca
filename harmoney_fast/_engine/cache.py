"""Compile the kernel once, and never load a stale one.

Numba's cache watches only the file of the cached function, but the kernel contains the code of
many files. Numba names its cache files after the function, so the kernel is given a name that
holds a digest of everything it is compiled from. That also leaves one entry per index file, so
processes that compile at once cannot mix up each other's entries.
"""

import hashlib
import sys
import threading
import types
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import codegen, event

from .._jit import OPTIONS
from . import kernel

_PACKAGE = Path(__file__).parent.parent


def _source_digest() -> str:
    files = [_PACKAGE / "_jit.py", *_PACKAGE.glob("_model/*.py"), *_PACKAGE.glob("_engine/*.py")]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files)))
    # The tables may have been imported long ago, and their files edited since.
    digest.update(kernel.WORKSPACE.digest.encode())
    return digest.hexdigest()


# Taken at import, with the equations: a later edit must not label the code that is loaded now.
_SOURCE_DIGEST = _source_digest()
_lock = threading.Lock()
_kernels: dict[Any, Future[Callable[..., bool]]] = {}


def cpu_features() -> str:
    """The instruction sets that Numba compiles for, as LLVM lists them: "+avx2,-avx512f"."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    return str(codegen.get_host_cpu_features())


def _renamed(signature: Any) -> Callable[..., Any]:
    config: Any = numba.config
    cpu = config.CPU_NAME or binding.get_host_cpu_name()
    parts = (
        _SOURCE_DIGEST,
        signature,
        cpu,
        cpu_features(),
        numba.__version__,
        llvmlite.__version__,
    )
    function = types.FunctionType(kernel.advance.__code__, vars(kernel))
    function.__qualname__ = f"advance_{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}"
    return function


class _Announcer(event.Listener):
    """Says why the first run pauses. A load from the cache raises no compile event."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            print("Compiling the model, once ...", file=sys.stderr, flush=True)
        self.announced = True

    def on_end(self, _: Any) -> None:
        pass


def _through_cache(signature: Any) -> Any:
    dispatcher = numba.njit(cache=True, **OPTIONS)(_renamed(signature))
    try:
        return dispatcher.compile(signature)
    except (numba.core.errors.NumbaError, OSError):
        raise
    except Exception:  # a damaged cache file can raise anything as it is unpickled
        dispatcher.recompile()  # empties the index
        return dispatcher.compile(signature)


def _load_or_compile(signature: Any) -> Any:
    with event.install_listener("numba:compile", _Announcer()):
        try:
            return _through_cache(signature)
        except (RuntimeError, OSError):  # Numba found no folder, or could not write in it
            warnings.warn(
                "the compiled model cannot be cached, so each process compiles it anew; "
                "set NUMBA_CACHE_DIR to a folder that you can write in",
                RuntimeWarning,
                stacklevel=1,
            )
            return numba.njit(**OPTIONS)(kernel.advance).compile(signature)


def compiled_kernel(arguments: tuple[Any, ...]) -> Callable[..., bool]:
    """The kernel for arguments of these types, compiled or loaded at most once per process."""
    signature = tuple(numba.typeof(argument) for argument in arguments)
    with _lock:
        if signature not in _kernels:
            # In a thread of its own, since LLVM would hold up Ctrl-C, or even swallow it.
            compiler = ThreadPoolExecutor(1)
            _kernels[signature] = compiler.submit(_load_or_compile, signature)
            compiler.shutdown(wait=False)
    return _kernels[signature].result()
