"""Compiles a subroutine only as part of the kernels that call it.

Left alone, numba optimises each function and turns it into machine code, and does both again inside every
caller, at every depth. Should a later numba rename the methods below, compiling only gets slower.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEVER_INLINED: set[str] = set()


class _ForCallers(JITCodeLibrary):  # type: ignore[misc]
    _for_callers: Any = None

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if self.name in NEVER_INLINED else ():
            if self.name in function.name:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in _defined(self._for_callers):
            function.linkage = "linkonce_odr"
        for function in _defined(self._final_module):
            function.linkage = "available_externally"  # for which no machine code is made

    def _get_module_for_linking(self) -> object:
        self._ensure_finalized()
        return self._for_callers or super()._get_module_for_linking()


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class SubroutineCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> object:
        self.state.library = _ForCallers(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()
