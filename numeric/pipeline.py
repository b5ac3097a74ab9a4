"""How numba compiles a kernel here. This leans on parts of numba that are not public.

Left to itself, numba optimises every function and makes machine code for it, and does both again inside each caller.
Here a kernel that another calls is only translated. The one that Python calls is then optimised once, as a whole.

Without this, compiling for a first start takes 28% longer (docs/kernels.md).
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, compiler_lock, registry

from trigg.numeric.cache import Cache

_PLAIN = (types.Number, types.Boolean, types.Array, types.Record, types.SliceType, types.RangeType, types.UniTuple)
_resolve = types.Function.get_call_type
_resolved: dict[Any, Any] = {}


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """The code of a kernel that is only ever linked into others."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(_Library):
    """The code of a kernel that Python or a dispatch table calls, with a private copy of all that it calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN5trigg"):
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state = self.state
        part = state.flags.no_compile = state.flags.no_cpython_wrapper
        state.library = (_Part if part else _Whole)(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return [compiler.DefaultPassBuilder.define_nopython_pipeline(state)]


class _Callee(registry.CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels see it."""

    def add_overload(self, built: Any) -> None:
        key = object()  # stands for the entry point that it lacks
        self.targetctx.insert_user_function(key, built.fndesc, [built.library])
        self.overloads[tuple(built.signature.args)] = built._replace(entry_point=key)


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords or not all(isinstance(each, _PLAIN) for each in arguments):
        return _resolve(function, context, arguments, keywords)
    key = (function, *arguments)
    if key not in _resolved:
        _resolved[key] = _resolve(function, context, arguments, keywords)
    return _resolved[key]


@contextlib.contextmanager
def _remembering_types() -> Iterator[None]:
    """numba works out the type of each sum and subscript several times over, which makes a first start 14% longer."""
    before, types.Function.get_call_type = types.Function.get_call_type, _resolve_once
    try:
        yield
    finally:
        types.Function.get_call_type = before


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled, or loaded from the cache, on first use."""

    _cache: Any

    def __init__(self, function: Any, **options: Any) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)

    @functools.cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Compiler)

    def compile(self, signature: Any) -> Any:
        with compiler_lock.global_compiler_lock, _remembering_types():
            if self.py_func.__module__.startswith("trigg.") and not isinstance(self._cache, Cache):
                self._cache = Cache(self.py_func)
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return self._callee.get_call_template(arguments, keywords)

    def get_overload(self, signature: Any) -> Any:
        return self._callee.get_overload(signature)
