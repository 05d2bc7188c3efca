"""Compile the kernel and the programs, or load them from the cache, and never a stale one.

Each is filed under a digest of everything that it is compiled from: the engine's source, a
program's arithmetic, the CPU and the compiler.
"""

import gc
import hashlib
import itertools
import os
import pickle
import sys
import types
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from ..._diagnostics import warn
from ..._errors import say
from ..._jit import OPTIONS
from ..._source import source_digest
from ..simd.lanes import Lanes
from . import disk, emitter
from .programs import Program

# Taken at import, with the code: a later edit must not label what is loaded now.
_SOURCE_DIGEST = source_digest(__name__)

# LLVM keeps about 1 MB for good each time. So after this many, other processes take turns.
MOST_COMPILED_HERE = 40
_compilations = itertools.count()
_loaded: "weakref.WeakValueDictionary[str, MachineCode]" = weakref.WeakValueDictionary()
_unkept: list[str] = []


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
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    return repr((_SOURCE_DIGEST, binding.get_process_triple(), cpu, cpu_features(), versions))


def _name(kind: str, *content: object) -> str:
    return f"{kind}-{hashlib.sha256(repr((_machine(), content)).encode()).hexdigest()[:20]}"


@cache
def _warn_uncached() -> None:
    warn(
        "no-cache",
        "the compiled model cannot be cached, so each process compiles it anew; "
        "set NUMBA_CACHE_DIR to a folder that you can write in",
    )


def warn_if_uncached() -> None:
    """For the thread that waited, where the warning can point to the user's line."""
    if _unkept:
        _warn_uncached()


def _keep(name: str, content: bytes) -> bytes:
    if not disk.write(name, content):
        _unkept[:] = [name]
    return content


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
def _compiled(function: Any, name: str, signature: Any, **options: bool) -> Any:
    function.__qualname__ = name.replace("-", "_")  # its symbol must be no other's
    return numba.njit(signature, **OPTIONS | options)(function).overloads[signature]


def _object_file(program: Program, lanes: Lanes, name: str, machine: str) -> bytes:
    """The symbol of a program, a line end, and its machine code."""
    if machine != _machine():
        raise RuntimeError("the package has changed since the process that asks was started")
    function, signature = emitter.as_function(program, lanes), emitter.signature_of(lanes)
    made = _compiled(function, name, signature, no_cpython_wrapper=True)
    _, _, (code, _) = made.library.serialize_using_object_code()
    return b"\n".join([made.fndesc.llvm_func_name.encode(), code])


@lru_cache(maxsize=1)
def _other_process(turn: int, parent: int) -> Any:
    """It ends when the next takes its turn, or after a minute without work."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, timeout=60)


def _compile_anywhere(program: Program, lanes: Lanes, name: str) -> bytes:
    job = program, lanes, name, _machine()
    if turn := next(_compilations) // MOST_COMPILED_HERE:
        with suppress(Exception):  # a worker of Dask, say, may start no process
            return bytes(_other_process(turn, os.getpid()).submit(_object_file, *job).result())
    return _object_file(*job)


class MachineCode:
    """A loaded program. Its `address` holds while this object lives, and its memory no longer."""

    def __init__(self, object_file: bytes) -> None:
        symbol, _, code = object_file.partition(b"\n")
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(jit=True)
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = int(self._engine.get_function_address(symbol.decode()))
        if not self.address:
            raise RuntimeError(f"LLVM could not load {symbol.decode()}")


def compile_program(program: Program, kind: str, lanes: Lanes) -> MachineCode:
    name = _name(kind, program, lanes)
    if (loaded := _loaded.get(name)) is None:
        stored = disk.read(name) or _keep(name, _compile_anywhere(program, lanes, name))
        loaded = _loaded[name] = MachineCode(stored)
    return loaded


def compile_kernel(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., bool]:
    """Compile the kernel for arguments of these types, or load it."""
    signature = tuple(map(numba.typeof, arguments))
    if stored := disk.read(name := _name("advance", signature)):
        with global_compiler_lock:
            context = cpu_target.target_context
            rtsys.initialize(context)
            made = compiler.CompileResult._rebuild(context, *pickle.loads(stored))
    else:
        say("Compiling the model, once ...")
        made = _compiled(types.FunctionType(kernel.__code__, kernel.__globals__), name, signature)
        _keep(name, serialize.dumps(made._reduce()))
    entry: Callable[..., bool] = made.entry_point
    return entry
