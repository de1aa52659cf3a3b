"""Quicker compiling and a safer cache, built on parts of Numba that are private and may change in any release.

Importing this module fails if one of those parts is gone. `compiled.py` then does without it.
"""

from __future__ import annotations

import gc
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.serialize import dumps

# An override of a method that Numba has renamed would be passed over in silence, and an unknown option would fail late.
_RELIED_ON = {
    CompileResultCacheImpl: ("reduce", "rebuild"),
    FunctionCache: ("_impl_class", "load_overload", "save_overload", "flush"),
    JITCodeLibrary: ("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
    Compiler: ("compile_extra", "define_pipelines"),
    CPUTargetOptions: ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"),
}
if _gone := [
    f"{owner.__name__}.{name}" for owner, names in _RELIED_ON.items() for name in names if not hasattr(owner, name)
]:
    raise ImportError(f"Numba has no {', '.join(_gone)}")


class _CheckedCode(CompileResultCacheImpl):
    """Numba's cache entry with a checksum, since damaged machine code would crash the process or compute wrongly."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        entry = dumps(super().reduce(compiled))
        return zlib.crc32(entry), entry

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, entry = payload
        return super().rebuild(target_context, pickle.loads(entry)) if zlib.crc32(entry) == checksum else None


class _ForgivingCache(FunctionCache):
    """Numba lets any error in its cache files through. Here a damaged or unwritable cache only costs time."""

    _impl_class = _CheckedCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that what is compiled now can be saved
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and must not point at the code of an earlier version of the function.
            with suppress(OSError):
                self.flush()


class _OnlyForLinking(JITCodeLibrary):
    """The code of an inner function, which is optimised and made machine code only as part of a kernel.

    Numba would do both for each function, and again for every function that calls it, all the way up.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # there is no machine code to tell

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        """Compiling makes many objects that last, so Python's collector would only go through them again and again."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _OnlyForLinking(self.state.targetctx.codegen(), "inner")
        return super().define_pipelines()


def kernel(function: Callable[..., Any]) -> Any:
    """`njit(cache=True)`, with a cache that checks itself."""
    compiled = njit(function, nogil=True, no_cfunc_wrapper=True, pipeline_class=_KernelCompiler)
    with suppress(RuntimeError, OSError):  # no folder can be written
        compiled._cache = _ForgivingCache(function)  # what `cache=True` does. Without JIT, nothing reads it
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """With no wrapper for Python a function compiles sooner, and with no reference counts it is cheap to call."""
    return njit(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=_InnerCompiler)
