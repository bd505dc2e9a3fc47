"""numba's compiler for a kernel that another kernel calls.

Most of a first start goes to LLVM. Left to itself, numba optimises such a kernel and makes machine
code of it, and then does both again for the copy inside each caller. Here only the copy gets them.

So a kernel cannot be a first-class function, as in `f = a if x else b` inside another kernel: numba
raises a TypingError. Call each kernel in its own branch, or compile them with `numba.njit`.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"
"""It begins the name of each variable through which compiled code finds its Python objects."""


class InnerCompiler(Compiler):
    """Compiles a function as far as LLVM's intermediate code, which its callers link in."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _InnerLibrary(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Leave this to the callers."""

    def _finalize_final_module(self) -> None:
        """Set the code aside for the callers, and load only the variables that numba fills in."""
        self._finalized = True
        self._get_module_for_linking()
        variables = self._final_module.global_variables
        loaded = [str(each) for each in variables if each.name.startswith(_ENVIRONMENT_PREFIX)]
        self._final_module = llvm.parse_assembly("\n".join(loaded))
        super()._finalize_final_module()
