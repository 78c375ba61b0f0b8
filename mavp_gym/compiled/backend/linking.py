"""Compiling a kernel as one program.

numba optimises each function and makes machine code of it, and does so again as part of every caller. Here a
function stays as LLVM IR until Python needs to call it. Then it is linked with all that it calls, and optimised once.
"""

import contextlib
import gc
from collections.abc import Iterator

from llvmlite import binding as llvm
from numba.core import config
from numba.core.codegen import CodeLibrary, JITCodeLibrary, JITCPUCodegen, RuntimeLinker
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


@contextlib.contextmanager
def whole_program() -> Iterator[None]:
    """Within the block, numba compiles this way."""
    codegen = cpu_target.target_context.codegen()
    with global_compiler_lock, contextlib.ExitStack() as restore:
        if gc.isenabled():  # the compiler makes millions of objects, and nearly all of them stay in use
            gc.disable()
            restore.callback(_resume_collecting)
        restore.callback(setattr, codegen, "_library_class", codegen._library_class)
        codegen._library_class = _Library
        yield


def _resume_collecting() -> None:
    if not gc.get_freeze_count():  # else the program has frozen objects of its own
        gc.freeze()
        gc.unfreeze()  # which puts all in the oldest generation, and spares two passes over them
    gc.enable()


class _Library(JITCodeLibrary):
    """One function's code. The methods with numba's names replace numba's."""

    _final_module: llvm.ModuleRef

    def __init__(self, codegen: JITCPUCodegen, name: str) -> None:
        super().__init__(codegen, name)
        self.has_machine_code = False
        # numba's objects for `print`, by the symbol that points to each.
        self.environments: dict[str, object] = {}

    @property
    def codegen(self) -> "JITCPUCodegen | _Library":
        """numba stores a function's environment through this, which must wait until there is machine code."""
        return self._codegen if self.has_machine_code or not self._finalized else self

    def set_env(self, symbol: str, environment: object) -> None:
        self.environments[symbol] = environment

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Without numba's passes for reference counts, which also leave loops harder to analyse."""
        options = llvm.create_pipeline_tuning_options(speed_level=int(config.OPT))
        options.loop_vectorization = bool(config.LOOP_VECTORIZE)
        options.slp_vectorization = False
        passes = llvm.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)

    def finalize(self) -> None:
        self._finalized = True

    def _finalize_final_module(self) -> None:
        super()._finalize_final_module()
        self.has_machine_code = True

    def get_pointer_to_function(self, name: str) -> int:
        """numba asks every function for its Python wrapper, which only a kernel has."""
        self.finalize()
        if not self.has_machine_code:
            if name not in _definitions(self._final_module):
                return 0
            self._make_machine_code()
        return super().get_pointer_to_function(name)

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        """For a caller that numba compiles in its own way."""
        if not self.has_machine_code:
            self._make_machine_code()
        return super()._get_module_for_linking()

    def _make_machine_code(self) -> None:
        libraries = _reached(self, {})
        exported = _definitions(self._final_module)
        waiting = [each for each in libraries if _is_waiting(each)]
        modules = [each._final_module.clone() for each in waiting]
        while len(modules) > 1:  # in pairs, because linking takes time in proportion to the receiving module
            modules[0].link_in(modules.pop(1))
            modules.append(modules.pop(0))
        module = self._final_module = modules[0]
        for library in libraries:
            if not _is_waiting(library):
                module.link_in(library._get_module_for_linking(), preserve=True)
        # Functions that call each other in a cycle find each other by name.
        if any(value.name.startswith(RuntimeLinker.PREFIX) for value in module.global_variables):
            exported = _definitions(module)
        # LLVM would inline every internal function that has one caller, and is slow on the large result.
        _set_linkage(module, exported, llvm.Linkage.linkonce_odr)
        self._optimize_final_module()
        _set_linkage(module, exported, llvm.Linkage.internal)  # so that no other kernel's copy is called
        self._finalize_final_module()
        for library in waiting:
            for symbol, environment in library.environments.items():
                self._codegen.set_env(symbol, environment)


def _is_waiting(library: CodeLibrary) -> bool:
    return isinstance(library, _Library) and not library.has_machine_code


def _reached(library: CodeLibrary, found: dict[CodeLibrary, None]) -> dict[CodeLibrary, None]:
    """A library and, in a repeatable order, those whose code it still lacks."""
    if library not in found:
        found[library] = None
        for called in library._linking_libraries if _is_waiting(library) else ():
            _reached(called, found)
    return found


def _definitions(module: llvm.ModuleRef) -> set[str]:
    """The functions that other modules could call."""
    return {
        function.name
        for function in module.functions
        if not function.is_declaration and function.linkage == llvm.Linkage.external
    }


def _set_linkage(module: llvm.ModuleRef, exempt: set[str], linkage: llvm.Linkage) -> None:
    for function in module.functions:
        if not function.is_declaration and function.name not in exempt:
            function.linkage = linkage
