"""Makes machine code only for the kernels that Python calls.

numba would optimise each callee, wrap it for Python and make its machine code, and then do most of that again
in each caller. Here a callee stays as LLVM's intermediate code until it is linked into the outermost caller.
"""

from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _CalleeLibrary(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        result.library.finalize()
        key = object()  # a caller finds its callee by the entry point
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class Callee(CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """numba would compile the callee again for each constant that it is given."""
        return super().get_call_template(
            tuple(map(_variable, arguments)), {name: _variable(each) for name, each in named.items()}
        )


def _variable(given: Any) -> Any:
    return given.literal_type if isinstance(given, types.IntegerLiteral | types.BooleanLiteral) else given
