"""SIMD vectors for kernels, with `+`, `-` and `*`. LLVM does not vectorise loops over gathered rows by itself.

Each `intrinsic` gets the types of its arguments, and returns a signature and the function that emits its code.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from torchsc.kernels.compiler import intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of block[row, first], for a C-ordered block. Those are the first three arguments."""
    block = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, first = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(block.shape, 1)
    return builder.gep(block.data, [builder.add(builder.mul(row, width), first)])


@intrinsic
def load(typing: Any, block: Any, row: Any, first: Any, lanes: Any) -> Any:
    """block[row, first : first + len(lanes)]"""
    vector = Vector(block.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
        return builder.load(pointer, align=block.dtype.bitwidth // 8)

    return vector(block, row, first, lanes), emit


@intrinsic
def store(typing: Any, block: Any, row: Any, first: Any, vector: Any) -> Any:
    """block[row, first : first + len(vector)] = vector"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, arguments[3].type.as_pointer())
        builder.store(arguments[3], pointer, align=block.dtype.bitwidth // 8)

    return types.void(block, row, first, vector), emit


@intrinsic
def prefetch(typing: Any, block: Any, row: Any, first: Any, lanes: Any) -> Any:
    """Start fetching what `load` would read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte_pointer, int32 = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = _address(context, builder, signature, arguments)
        for lane in range(0, len(lanes), 512 // block.dtype.bitwidth):  # One for each cache line.
            line = builder.bitcast(builder.gep(address, [int32(lane)]), byte_pointer)
            builder.call(function, [line, int32(0), int32(3), int32(1)])  # To read, into every cache, as data.

    return types.void(block, row, first, lanes), emit


@intrinsic
def zeros(typing: Any, block: Any, lanes: Any) -> Any:
    """A vector of zeros, of the block's dtype."""
    vector = Vector(block.dtype, len(lanes))
    return vector(block, lanes), lambda context, *_: ir.Constant(context.get_value_type(vector), None)


@intrinsic
def where_positive(typing: Any, condition: Any, vector: Any) -> Any:
    """`vector`, with 0 where `condition` is 0 or less. A NaN lets its lane through, as in torch's ReLU."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(arguments[0].type, None)
        return builder.select(builder.fcmp_unordered(">", arguments[0], zero), arguments[1], zero)

    return vector(condition, vector), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar = arguments[0].type.element
        name = f"llvm.vector.reduce.fadd.v{vector.count}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(scalar, [scalar, arguments[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [scalar(-0.0), arguments[0]], fastmath=("reassoc",))

    return vector.dtype(vector), emit


def _broadcast(builder: Any, scalar: Any, kind: Any) -> Any:
    blank = ir.Constant(kind, ir.Undefined)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None)
    return builder.shuffle_vector(builder.insert_element(blank, scalar, ir.IntType(32)(0)), blank, first_lane)


def _define(symbol: Any, instruction: str) -> None:
    """Define an operator with a vector on its left, and a vector or a number on its right.

    No product is fused with a sum, since two variants of a kernel could then round differently.
    """

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if not isinstance(right, Vector):
                second = _broadcast(builder, context.cast(builder, second, right, left.dtype), first.type)
            return getattr(builder, instruction)(first, second)

        return left(left, right), emit

    # Numba wants the two functions to have the same annotations, which a lambda cannot have.
    overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if isinstance(left, Vector) else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
