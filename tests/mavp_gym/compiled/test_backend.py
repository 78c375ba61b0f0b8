"""The contract with numba and llvmlite. When a release of theirs breaks the backend, a test here names the cause.

The backend is imported inside the tests, so that they still run when that import fails.
"""

import ast
import inspect
import pkgutil
from pathlib import Path

import numba
import numpy as np
import pytest

import mavp_gym

BACKEND = Path(mavp_gym.__file__).parent / "compiled/backend"
# What the backend overrides or calls without importing it, and the parameters that it expects first.
METHODS = {
    "numba.core.registry:CPUDispatcher.get_call_template": "self args kws",
    "numba.core.registry:CPUDispatcher.disable_compile": "self",
    "numba.core.registry:cpu_target.target_context.refresh": "",
    "numba.core.extending:_Intrinsic.__init__": "self name defn",
    "numba.core.extending:_Intrinsic._register": "self",
    "numba.core.caching:NullCache.load_overload": "self sig target_context",
    "numba.core.caching:NullCache.save_overload": "self sig cres",
    "numba.core.compiler:CompileResult._reduce": "self",
    "numba.core.compiler:CompileResult._rebuild": "target_context",
    "numba.core.compiler:CompilerBase.define_pipelines": "self",
    "numba.core.compiler:DefaultPassBuilder.define_nopython_pipeline": "state",
    "numba.core.compiler_machinery:PassManager._runPass": "self index pss internal_state",
    "numba.core.codegen:JITCPUCodegen.magic_tuple": "self",
    "numba.core.codegen:JITCPUCodegen.set_env": "self env_name env",
    "numba.core.codegen:JITCodeLibrary.__init__": "self codegen name",
    "numba.core.codegen:JITCodeLibrary.finalize": "self",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function": "self name",
    "numba.core.codegen:JITCodeLibrary._optimize_functions": "self ll_module",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module": "self",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module": "self",
    "numba.core.codegen:JITCodeLibrary._get_module_for_linking": "self",
    "numba.core.lowering:Lower._find_singly_assigned_variable": "self",
    "numba.core.lowering:Lower.pre_lower": "self",
    "numba.core.lowering:Lower.lower_assign": "self ty inst",
    "numba.core.lowering:Lower.storevar": "self value name argidx",
    "numba.core.lowering:Lower.fold_call_args": "self fnty signature pos_args vararg kw_args",
    "numba.core.lowering:Lower.lower_inst": "self inst",
    "numba.core.lowering:Lower.lower_expr": "self resty expr",
    "numba.core.lowering:Lower.lower_setitem": "self target_var index_var value_var signature",
    "numba.core.typing:Context.resolve_function_type": "self func args kws",
    "numba.np.arrayobj:load_item": "context builder arrayty ptr",
    "numba.np.arrayobj:store_item": "context builder arrayty val ptr",
}
ATTRIBUTES = {
    "dispatcher": "_cache py_func",
    "codegen": "_library_class _data_layout _tm",
    "library": "_codegen _final_module _finalized _linking_libraries has_dynamic_globals codegen",
    "pass manager": "passes",
}


def names_used(file):
    """Each name that a file imports from the two libraries, and each attribute that it takes from such a name."""
    nodes = list(ast.walk(ast.parse(file.read_text())))
    imported = {"numba": "numba"}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("numba", "llvmlite")):
            imported |= {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
    attributes = [
        node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)
    ]
    return {
        *imported.values(),
        *(f"{imported[a.value.id]}.{a.attr}" for a in attributes if a.value.id in imported),
    }


def exists(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


@pytest.mark.parametrize("file", sorted(BACKEND.glob("[a-z]*.py")), ids=lambda file: file.name)
def test_what_the_backend_imports_is_still_there(file):
    missing = [name for name in sorted(names_used(file)) if not exists(name)]
    assert not missing, f"{file.name} uses {missing}, which numba {numba.__version__} or its llvmlite lacks"


@pytest.mark.parametrize("name", METHODS)
def test_a_private_method_takes_what_it_took(name):
    expected = METHODS[name].split()
    parameters = list(inspect.signature(pkgutil.resolve_name(name)).parameters)
    assert parameters[: len(expected)] == expected, f"numba {numba.__version__} has changed {name}"


@pytest.mark.parametrize("owner", ATTRIBUTES)
def test_a_private_attribute_is_still_there(owner):
    codegen = pkgutil.resolve_name("numba.core.registry:cpu_target").target_context.codegen()
    example = {
        "dispatcher": numba.njit(lambda: 0),
        "codegen": codegen,
        "library": codegen.create_library("example"),
        "pass manager": pkgutil.resolve_name("numba.core.compiler_machinery:PassManager")("example"),
    }[owner]
    missing = [name for name in ATTRIBUTES[owner].split() if name not in dir(example)]
    assert not missing, f"In numba {numba.__version__}, a {owner} has no {missing}"


def test_the_skipped_passes_are_still_numbas():
    from mavp_gym.compiled.backend.pipeline import SKIPPED

    registry = pkgutil.resolve_name("numba.core.compiler_machinery:_pass_registry")
    renamed = SKIPPED - {each.__name__ for each in registry._registry}
    assert not renamed, f"numba {numba.__version__} has no passes {renamed}, so kernels may compile slowly"


def test_a_record_is_still_passed_as_the_address_of_its_bytes():
    from mavp_gym.compiled.backend.instructions import BYTE

    context = pkgutil.resolve_name("numba.core.registry:cpu_target").target_context
    kind = context.get_value_type(numba.from_dtype(np.dtype([("a", "f8"), ("b", "f8")])))
    assert (kind.pointee.element, kind.pointee.count) == (BYTE, 16), "`reserve_stack` must give this type"


def test_arrays_and_ranges_still_have_their_members_in_this_order():
    manager = pkgutil.resolve_name("numba.core.datamodel:default_manager")
    members = {
        numba.float64[::1]: "meminfo parent nitems itemsize data shape strides",
        numba.types.range_state64_type: "start stop step",
        numba.types.range_iter64_type: "iter stop step count",
    }
    for kind, names in members.items():
        assert list(manager[kind]._fields) == names.split(), f"`lowering` builds a {kind} from these"
