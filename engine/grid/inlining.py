"""Compiles a subroutine only as part of the kernels that call it.

Left alone, numba optimises each function and turns it into machine code, and does both again inside every
caller, at every depth. Should a later numba rename a method below, it compiles in its own, slower way.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEVER_INLINED: set[str] = set()


class _ForCallers(JITCodeLibrary):  # type: ignore[misc]
    """Holds one subroutine, and only names those that it calls, until a kernel asks for them all."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self._own: Any = None
        self._callees: dict[Any, None] = {}  # at any depth

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        self._callees |= {library: None} | getattr(library, "_callees", {})

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if self.name in NEVER_INLINED else ():
            if self.name in function.name:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        self._own = self._final_module.clone()
        for function in _defined(self._final_module):
            function.linkage = "available_externally"  # for which no machine code is made

    def _verify_declare_only_symbols(self) -> None:
        """The kernel's own check covers these."""

    def _get_module_for_linking(self) -> object:
        self._ensure_finalized()
        whole = self._own.clone()
        for callee in self._callees:
            whole.link_in(getattr(callee, "_own", None) or callee._get_module_for_linking(), preserve=True)
        for function in _defined(whole):
            function.linkage = "linkonce_odr"
        return whole


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class SubroutineCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> object:
        if all(hasattr(JITCodeLibrary, name) for name in vars(_ForCallers)):
            self.state.library = _ForCallers(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()
