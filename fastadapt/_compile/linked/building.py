"""From LLVM code to machine code: each kernel is optimised once, with only its inlined callees in it."""

import contextlib
import gc
from collections.abc import Iterator
from typing import NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..declarations import Declaration, Linkage, check_jit_is_enabled
from ..emitting import call_symbol
from . import cache
from .calls import function_type
from .lowering import lower

ENTRY = ".entry"  # follows a kernel's symbol, to name the function that Python calls
BITCODE, OBJECT = ".bc", ".o"


class Product(NamedTuple):
    """A kernel's bitcode, for copying into callers; or its object code, after a line of needed symbols."""

    kernel: Declaration
    suffix: str

    @property
    def name(self) -> str:
        return self.kernel.symbol + self.suffix


_products: dict[Product, bytes] = {}


def for_callers(kernel: Declaration) -> Product:
    return Product(kernel, BITCODE if kernel.linkage is Linkage.INLINE else OBJECT)


def stored(product: Product) -> bytes | None:
    if product not in _products and (contents := cache.read(*product)) is not None:
        _products[product] = contents
    return _products.get(product)


def build(product: Product) -> bytes:
    """Compile it, unless it is stored."""
    if (contents := stored(product)) is None:
        with _compiling():
            contents = (_bitcode if product.suffix == BITCODE else _object_code)(product.kernel)
        _products[product] = contents
        cache.write(*product, contents)
    return contents


def needed_symbols(module: llvm.ModuleRef) -> list[str]:
    return [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """A compiler makes many objects and frees few, so the garbage collector would only slow it."""
    check_jit_is_enabled()
    with global_compiler_lock:
        was_collecting = gc.isenabled()
        try:
            gc.disable()
            yield
        finally:
            if was_collecting:
                gc.enable()


def _whole(kernel: Declaration) -> llvm.ModuleRef:
    """The kernel's code, with all that is copied into it. Only its own symbol is visible outside."""
    lowered = lower(kernel)
    if kernel.linkage is Linkage.INLINE:
        lowered.modules[-1].globals[kernel.symbol].attributes.add("alwaysinline")
    module, *parts = (llvm.parse_assembly(str(part)) for part in reversed(lowered.modules))
    parts += [llvm.parse_bitcode(build(Product(callee, BITCODE))) for callee in lowered.inlined]
    parts += [library._get_module_for_linking().clone() for library in lowered.libraries]
    for part in parts:
        module.link_in(part)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != kernel.symbol:
            value.linkage = "internal"
    return module


def _optimise(module: llvm.ModuleRef, level: int) -> None:
    """The loops of kernels are short or work on packs, so LLVM's own vectors would gain nothing."""
    options = llvm.create_pipeline_tuning_options(speed_level=min(level, int(config.OPT)))
    options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(cpu_target.target_context.codegen()._tm, options)
    builder.getModulePassManager().run(module, builder)


def _bitcode(kernel: Declaration) -> bytes:
    module = _whole(kernel)
    _optimise(module, 1)
    return module.as_bitcode()


def _entry(kernel: Declaration) -> llvm.ModuleRef:
    """A function that takes the kernel's arguments, and lets go of the GIL while it calls the kernel."""
    kind = function_type(kernel.signature)
    module = cpu_target.target_context.codegen()._create_empty_module(kernel.symbol + ENTRY)
    entry = ir.Function(module, kind, kernel.symbol + ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    thread = call_symbol(builder, "PyEval_SaveThread", cgutils.voidptr_t)
    status = builder.call(ir.Function(module, kind, kernel.symbol), entry.args)
    call_symbol(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    builder.ret(status)
    return llvm.parse_assembly(str(module))


def _object_code(kernel: Declaration) -> bytes:
    is_inlined = kernel.linkage is Linkage.INLINE
    module = llvm.parse_bitcode(build(Product(kernel, BITCODE))) if is_inlined else _whole(kernel)
    _optimise(module, 2)
    module.link_in(_entry(kernel))
    symbols = " ".join(needed_symbols(module)).encode()
    return symbols + b"\n" + cpu_target.target_context.codegen()._tm.emit_object(module)
