"""From a kernel's bytecode to LLVM code, by those of numba's passes that kernels need.

The others serve what kernels do without: closures, exceptions with run-time values, array expressions and
counted references. They would take as long again.
"""

import copy
import functools
from collections.abc import Sequence

from llvmlite import ir
from numba.core import bytecode, callconv, funcdesc, interpreter, ir_utils, postproc, rewrites, ssa, types
from numba.core.codegen import CodeLibrary
from numba.core.compiler import Flags, StateDict
from numba.core.ir import Expr, FunctionIR, Inst, SetItem
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import PreLowerStripPhis, type_inference_stage
from numba.core.typing import Context, Signature

from ..declarations import Declaration

_WITHOUT_NEGATIVE_INDICES = ("fastadapt._linalg.", "fastadapt._ad.")


class Lowered:
    """Stands in for numba's library, which would optimise and assemble each module that it is given."""

    def __init__(self) -> None:
        self.codegen = cpu_target.target_context.codegen()
        self.modules: list[ir.Module] = []
        self.libraries: dict[CodeLibrary, None] = {}  # of numba's own functions
        self.inlined: dict[Declaration, None] = {}

    def create_ir_module(self, name: str) -> ir.Module:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: ir.Module) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: CodeLibrary) -> None:
        self.libraries[library] = None


def _flags() -> Flags:
    """Without numba's runtime a kernel cannot allocate. No fast-math: NaN survives, and sums keep order."""
    flags = Flags()
    flags.nrt, flags.error_model = False, "numpy"
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    return flags


@functools.cache
def _typing() -> Context:
    """Numba's typing context, remembering its answers. That takes a twentieth off the time to compile."""
    context, resolve = copy.copy(cpu_target.typing_context), cpu_target.typing_context.resolve_function_type
    remembered = functools.cache(lambda function, arguments: resolve(function, arguments, {}))

    def resolve_once(function: object, arguments: Sequence[object], keywords: object) -> Signature | None:
        if keywords or not all(isinstance(argument, types.Type) for argument in arguments):
            return resolve(function, arguments, keywords)
        return remembered(function, tuple(arguments))

    context.resolve_function_type = resolve_once
    return context


def _untyped(kernel: Declaration) -> FunctionIR:
    identity = bytecode.FunctionIdentity.from_function(kernel.py_func)
    state = StateDict(func_ir=interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity)))
    state.update(typemap=None, calltypes=None)
    postproc.PostProcessor(state.func_ir).run()
    rewrites.rewrite_registry.apply("before-inference", state)
    code = ssa.reconstruct_ssa(state.func_ir)
    code._definitions = ir_utils.build_definitions(code.blocks)
    return code


def _unsigned(index: types.Type) -> types.Type:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([*map(_unsigned, index)])
    return types.uint64 if isinstance(index, types.Integer) else index


def _forbid_indices_from_the_end(calls: dict[Inst, Signature]) -> None:
    """Numba tests whether each signed index is negative, which slows each step through a tree or a tape."""
    for step, signature in list(calls.items()):
        is_indexing = isinstance(step, SetItem) or (isinstance(step, Expr) and step.op == "getitem")
        if is_indexing and isinstance(signature.args[0], types.Array):
            array, index, *rest = signature.args
            del calls[step]
            calls[step] = signature.replace(args=(array, _unsigned(index), *rest))


def lower(kernel: Declaration) -> Lowered:
    """The result defines the kernel's symbol, in numba's calling convention."""
    target, signature = cpu_target.target_context, kernel.signature
    cpu_target.typing_context.refresh()
    target.refresh()
    target = target.subtarget(enable_nrt=False, error_model=callconv.create_error_model("numpy", target))
    lowered = Lowered()
    with ConfigStack().enter(_flags()), target.push_code_library(lowered):
        code = _untyped(kernel)
        kinds, gives, calls, _ = type_inference_stage(
            _typing(), target, code, signature.args, signature.return_type
        )
        if kernel.symbol.startswith(_WITHOUT_NEGATIVE_INDICES):
            _forbid_indices_from_the_end(calls)
        code = PreLowerStripPhis()._strip_phi_nodes(code)
        code._definitions = ir_utils.build_definitions(code.blocks)
        descriptor = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            code, kinds, gives, calls, mangler=target.mangler, inline=False, noalias=False, abi_tags=()
        )
        descriptor.mangled_name = kernel.symbol
        Lower(target, lowered, descriptor, code, metadata={}).lower()
    return lowered
