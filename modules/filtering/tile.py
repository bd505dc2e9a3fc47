"""The heart of a matrix product, with its sums held in vector registers.

BLAS is as quick, but its order of summation, and so its last bits, depend on the number of rows.
numba's own loops keep the order, but store every partial sum to memory.

numba watches only affine.py, into which this is compiled: touch that file after a change here.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE_ROWS = 8


@intrinsic(prefer_literal=True)
def multiply_tile(
    typing: Any, tile: Any, weights: Any, out: Any, first: Any, column: Any, lanes: Any
) -> Any:
    """out[first:, column:] = weights[-1] + tile @ weights[:-1], for TILE_ROWS by `lanes` values.

    Arrays are C-ordered; `out` is float32 and the others float64. `lanes` is a constant, and
    `weights` must have that many columns from `column` on. What falls outside `out` is dropped.
    """
    signature = types.void(tile, weights, out, types.intp, types.intp, lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, lanes.literal_value)
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], values[:3], strict=True)
        ]
        sums = code.accumulate(arrays[0], arrays[1], values[4])
        code.store(sums, arrays[2], values[3], values[4])

    return signature, generate


class _Code:
    """Writes the tile's LLVM instructions."""

    def __init__(self, context: Any, builder: Any, lanes: int) -> None:
        self._builder, self._lanes = builder, lanes
        self._vector = ir.VectorType(ir.DoubleType(), lanes)
        # Asked for by name, so that whether a product is rounded is never the compiler's choice.
        self._multiply_add = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(self._vector, [self._vector] * 3),
            f"llvm.fma.v{lanes}f64",
        )
        self._index = context.get_value_type(types.intp)

    def accumulate(self, tile: Any, weights: Any, column: Any) -> list[Any]:
        build, channels = self._builder, self._size(tile, 1)
        offset = build.load(self._vector_at(weights, channels, column), align=4)
        sums = [cgutils.alloca_once_value(build, offset) for _ in range(TILE_ROWS)]
        with cgutils.for_range(build, channels) as loop:
            weight = build.load(self._vector_at(weights, loop.index, column), align=4)
            for row, total in enumerate(sums):
                sample = build.load(self._at(tile, self._index(row), loop.index))
                terms = [self._repeated(sample), weight, build.load(total)]
                build.store(build.call(self._multiply_add, terms), total)
        rounded = ir.VectorType(ir.FloatType(), self._lanes)
        return [build.fptrunc(build.load(total), rounded) for total in sums]

    def store(self, sums: list[Any], out: Any, first: Any, column: Any) -> None:
        build = self._builder
        room = build.sub(self._size(out, 1), column)
        fits = build.icmp_signed(">=", room, self._index(self._lanes))
        for number, total in enumerate(sums):
            row = build.add(first, self._index(number))
            inside = build.icmp_signed("<", row, self._size(out, 0))
            with build.if_then(inside), build.if_else(fits) as (whole, part):
                with whole:
                    build.store(total, self._vector_at(out, row, column), align=4)
                with part, cgutils.for_range(build, room) as loop:
                    place = self._at(out, row, build.add(column, loop.index))
                    build.store(build.extract_element(total, loop.index), place)

    def _size(self, array: Any, axis: int) -> Any:
        return self._builder.extract_value(array.shape, axis)

    def _at(self, array: Any, row: Any, column: Any) -> Any:
        build = self._builder
        return build.gep(array.data, [build.add(build.mul(row, self._size(array, 1)), column)])

    def _vector_at(self, array: Any, row: Any, column: Any) -> Any:
        vector = ir.VectorType(array.data.type.pointee, self._lanes)
        return self._builder.bitcast(self._at(array, row, column), vector.as_pointer())

    def _repeated(self, scalar: Any) -> Any:
        lane = ir.IntType(32)
        single = self._builder.insert_element(self._vector(None), scalar, lane(0))
        return self._builder.shuffle_vector(single, single, ir.VectorType(lane, self._lanes)(None))
