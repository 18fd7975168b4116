"""Compiling a kernel and its helpers in one go.

Left alone, numba optimises each helper and turns it into machine code, and then does both again in every caller. Here
a helper only keeps its LLVM text, and the kernel that calls it compiles the whole once.
"""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .notices import say_compiling


class _HelperLibrary(JITCodeLibrary):
    """Keeps a helper's code and what it calls. All that it compiles is the variable which numba sets afterwards."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.texts: list[str] = []
        self.called: list[JITCodeLibrary] = []

    def add_ir_module(self, module: ir.Module) -> None:
        self.texts.append(cgutils.normalize_ir_text(str(module)))
        stub = ir.Module(module.name)
        stub.triple = module.triple
        for value in module.global_values:
            if isinstance(value, ir.GlobalVariable) and value.linkage == "common":
                variable = ir.GlobalVariable(stub, value.value_type, value.name)
                variable.linkage = value.linkage
                variable.initializer = value.initializer
        super().add_ir_module(stub)

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        self.called.append(library)


class _KernelLibrary(JITCodeLibrary):
    """Takes in the code of every helper that the kernel reaches."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.helpers: list[_HelperLibrary] = []

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        if not isinstance(library, _HelperLibrary):
            super().add_linking_library(library)
        elif library not in self.helpers:
            for called in library.called:
                self.add_linking_library(called)
            self.helpers.append(library)

    def finalize(self) -> None:
        for helper in reversed(self.helpers):  # callers first, since the linker drops what nothing calls yet
            for text in helper.texts:
                self.add_llvm_module(_droppable(llvm.parse_assembly(text)))
        super().finalize()


def _droppable(module: llvm.ModuleRef) -> llvm.ModuleRef:
    """The module, whose functions LLVM may drop once it has inlined them."""
    for function in module.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage.external:
            function.linkage = "linkonce_odr"
    return module


class KernelCompiler(Compiler):
    """numba's ``pipeline_class`` for a kernel."""

    library: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        say_compiling(func)
        return super().compile_extra(func)


class HelperCompiler(KernelCompiler):
    """The same for a helper, which only kernels and other helpers can call."""

    library = _HelperLibrary
