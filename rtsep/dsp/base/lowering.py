"""Has Numba lower each kernel once and leave it at that. Importing it lets Numba call kernels.

Left alone, Numba optimises a function and makes machine code for it, and then does both again
inside every caller, all the way up. It also starts afresh for each constant that is passed.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, lower_cast, typeof_impl

from rtsep.dsp.base import intrinsics, jit

_NUMBA_TYPES = {"int": types.intp, "float": types.float64, "None": types.void}

_IDLE_PASSES = (
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "LiteralUnroll",
    "NopythonRewrites",
)
"""They serve closures, array expressions and the like, which no kernel has, and are not cheap."""

_report: Callable[[Callable[..., Any]], None] | None = None


def _fuse(block: ir.Block, instruction: Any) -> None:
    """Make a multiply-add of a sum that may be one, and leave LLVM no choice in any rounding.

    Its choices differ between processors, and the last bit can decide which earlier hit is matched.
    """
    if instruction.opname == "call":
        instruction.fastmath.clear()
    if "contract" not in instruction.flags:
        return
    instruction.flags = []
    if instruction.opname not in ("fadd", "fsub"):
        return
    left, right = instruction.operands
    if not (_is_product(left) or _is_product(right)):
        return
    builder, kind, negate = ir.IRBuilder(block), instruction.type, instruction.opname == "fsub"
    builder.position_before(instruction)
    if _is_product(right):
        (a, b), c = right.operands, left
        a = builder.fneg(a) if negate else a
    else:
        (a, b), c = left.operands, builder.fneg(right) if negate else right
    vector = isinstance(kind, ir.VectorType)
    name = f"v{kind.count}{kind.element.intrinsic_name}" if vector else kind.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * 3)
    fused = cgutils.get_or_insert_function(block.module, signature, f"llvm.fmuladd.{name}")
    # Taking 0 away changes no bit, and spares a search for the instruction's users.
    instruction.opname, instruction.operands = "fsub", (builder.call(fused, (a, b, c)), kind(None))


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", "") == "fmul"


class _Unoptimised(codegen.JITCodeLibrary):
    """One function's LLVM code as it was lowered, and the libraries that it calls."""

    def add_ir_module(self, module: ir.Module) -> None:
        for function in list(module.functions):
            for block in function.blocks:
                for instruction in list(block.instructions):
                    _fuse(block, instruction)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """The function with all that it calls, for whoever does the optimising."""
        whole = self._final_module.clone()
        for callee in self._callees({self}):
            own = isinstance(callee, _Unoptimised)
            whole.link_in(callee._final_module if own else callee._get_module_for_linking(), True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return whole

    def _callees(self, seen: set[Any]) -> Iterator[Any]:
        """Callers first, as the linker drops what nothing has asked for yet."""
        found: list[Any] = []
        for callee in self._linking_libraries:
            if callee not in seen:
                seen.add(callee)
                deeper = callee._callees(seen) if isinstance(callee, _Unoptimised) else ()
                found = [callee, *deeper, *found]
        return iter(found)

    def keep_apart(self, name: str) -> None:
        self._final_module.get_function(name).add_function_attribute("noinline")

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, *_: Any) -> None:
        """As its own `codegen`: there is no machine code to hand Python's globals to."""


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        [usual] = super().define_pipelines()
        usual.passes = [step for step in usual.passes if step[0].__name__ not in _IDLE_PASSES]
        usual.finalize()
        return [usual]

    def compile_extra(self, function: Any) -> Any:
        if _report:
            _report(function)
        # This also catches what Numba compiles on a kernel's behalf, such as `min` and `**`.
        generator = self.state.targetctx.codegen()
        usual, generator._library_class = generator._library_class, _Unoptimised
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual


class _Dispatcher(registry.CPUDispatcher):
    """A function that only compiled code can call."""

    def __init__(self, kernel: jit.Kernel) -> None:
        options = {
            "nopython": True,
            "no_cpython_wrapper": True,
            "no_cfunc_wrapper": True,
            "_nrt": False,  # Without Numba's runtime, code that would allocate does not compile.
            "error_model": "numpy",  # A division cannot raise, which would take the GIL.
            "fastmath": {"contract"} if kernel.fuse else False,  # It marks sums for `_fuse`.
            "forceinline": kernel.inline,
        }
        super().__init__(kernel.function, targetoptions=options, pipeline_class=_Pipeline)
        self._apart = not kernel.inline

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        named = {name: self._general(kind) for name, kind in dict(keywords).items()}
        return super().get_call_template([*map(self._general, arguments)], named)

    def _general(self, kind: Any) -> Any:
        """Constants and fixed shapes are no reason for another copy. LLVM finds them again."""
        if isinstance(kind, types.NestedArray) and self.targetoptions.get("forceinline"):
            return types.Array(kind.dtype, kind.ndim, "C")
        return types.unliteral(kind)

    def add_overload(self, result: Any) -> None:
        if self._apart:
            result.library.keep_apart(result.fndesc.llvm_func_name)
        super().add_overload(result)


_dispatcher = cache(_Dispatcher)


@typeof_impl.register(jit.Kernel)
def _type_of_kernel(kernel: jit.Kernel, _context: Any) -> Any:
    return types.Dispatcher(_dispatcher(kernel))


@typeof_impl.register(jit.Apart)
def _type_of_stage_apart(stage: jit.Apart, _context: Any) -> Any:
    return types.ExternalFunction(stage.symbol, _signature(stage))


@typeof_impl.register(jit.Primitive)
def _type_of_primitive(primitive: jit.Primitive, _context: Any) -> Any:
    return registry.cpu_target.typing_context.resolve_value_type(_intrinsic(primitive))


@cache
def _intrinsic(primitive: jit.Primitive) -> Any:
    typer = getattr(intrinsics, primitive.function.__name__)
    made = intrinsic(typer(*primitive.constants) if primitive.constants else typer)
    registry.cpu_target.typing_context.refresh()
    return made


@lower_cast(types.NestedArray, types.Array)
def _as_array(_context: Any, _builder: Any, _from: Any, _to: Any, value: Any) -> Any:
    return value


def bitcode(
    functions: dict[str, Any], report: Callable[[Callable[..., Any]], None] | None
) -> bytes:
    """Of exports or of stages apart, which alone are visible in it, by these names.

    `report` is given each function as it is taken up.
    """
    global _report
    _report = report
    try:
        with _signatures_kept():
            whole, *others = (
                _c_function(_dispatcher(jit.stage(inspect.unwrap(each))), _signature(each), name)
                for name, each in functions.items()
            )
    finally:
        _report = None
    for other in others:
        whole.link_in(other)
    for symbol in (*whole.functions, *whole.global_variables):
        if not symbol.is_declaration and symbol.name not in functions:
            symbol.linkage = "internal"
    return bytes(whole.as_bitcode())


@contextmanager
def _signatures_kept() -> Iterator[None]:
    """For each `+`, and on each turn of its inference, Numba would try all the rules again."""
    context = registry.cpu_target.typing_context
    resolve, found = context.resolve_function_type, {}

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in found:
            found[key] = resolve(function, arguments, keywords)
        return found[key]

    with global_compiler_lock:
        context.resolve_function_type = resolve_once
        try:
            yield
        finally:
            del context.resolve_function_type


def _signature(function: Any) -> Any:
    if isinstance(function, jit.Apart):
        return types.void(from_dtype(function.record), types.intp)
    *arguments, result = (_NUMBA_TYPES[kind] for kind in function.c_signature)
    return result(*arguments)


def _c_function(kernel: Any, signature: Any, name: str) -> Any:
    """A module with `kernel` and all that it calls, behind a C function that never needs Python.

    Numba's own wrapper would take the GIL to report an exception. This one just returns.
    """
    kernel.compile(signature)
    lowered, context = kernel.overloads[signature.args], kernel.targetctx
    library = _Unoptimised(context.codegen(), name)
    module, returns = library.create_ir_module(name), signature.return_type != types.void
    result = context.get_value_type(signature.return_type) if returns else ir.VoidType()
    kind = ir.FunctionType(result, [*map(context.get_value_type, signature.args)])
    function = ir.Function(module, kind, name)
    builder, inner = ir.IRBuilder(function.append_basic_block()), lowered.fndesc
    _, value = context.call_conv.call_function(
        builder,
        context.declare_function(module, inner),
        inner.restype,
        inner.argtypes,
        function.args,
    )
    builder.ret(value) if returns else builder.ret_void()
    library.add_ir_module(module)
    library.add_linking_library(lowered.library)
    whole = library._get_module_for_linking()
    whole.get_function(name).linkage = "external"
    return whole
