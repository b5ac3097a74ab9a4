"""How numba compiles a kernel here. This leans on parts of numba that are not public.

Left to itself, numba optimises every function and makes machine code for it, and does both again inside each caller.
Here a kernel that another calls is only translated. The one that Python calls is then optimised once, as a whole, which
takes less time and gives faster code.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, compiler_machinery, lowering, registry, typed_passes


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
    """The code of a kernel that Python or a switchboard calls, with a private copy of all that it calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN5trigg"):
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


def _from_the_start(index: Any) -> Any:
    """The type of an index that is taken not to be negative, unless it is a constant."""
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_from_the_start(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) and not isinstance(index, types.Literal) else index


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Spares each use of an array the test for an index that counts from the end."""

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        return super().lower_getitem(result, expression, array, index, self._unsigned(index, signature))

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        return super().lower_setitem(array, index, value, self._unsigned(index, signature))

    def _unsigned(self, index: Any, signature: Any) -> Any:
        array, _, *value = signature.args
        given = self.typeof(index.name)
        if not isinstance(array, types.Array) or isinstance(given, types.Literal):
            return signature
        return signature.replace(args=(array, _from_the_start(signature.args[1]), *value))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "trigg_lowering"
    lowering_class = _Lower


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state = self.state
        part = state.flags.no_compile = state.flags.no_cpython_wrapper
        state.library = (_Part if part else _Whole)(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_Lowering if one is typed_passes.NativeLowering else one, name) for one, name in manager.passes
        ]
        manager.finalize()
        return [manager]


class _Callee(registry.CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels see it."""

    def add_overload(self, built: Any) -> None:
        key = object()  # stands for the entry point that it lacks
        self.targetctx.insert_user_function(key, built.fndesc, [built.library])
        self.overloads[tuple(built.signature.args)] = built._replace(entry_point=key)


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled on first use."""

    def __init__(self, function: Any, **options: Any) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._callee = _Callee(function, targetoptions=options | {"no_cpython_wrapper": True}, pipeline_class=_Compiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # numba would compile the callee anew for each constant that it is given.
        return self._callee.get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def get_overload(self, signature: Any) -> Any:
        return self._callee.get_overload(signature)
