"""Vectors of float64 for kernels, which stay in the processor's registers.

numba's own loops store every partial sum to memory, and will not reorder a sum to vectorise it.
Here the kernel states the order, so the bits do not depend on the compiler or on the registers.
Arrays are two-dimensional and C-ordered, and `lanes` is a constant power of two.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

HAS_AVX512 = "+avx512f" in (
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
_LANE = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(f"Vector({lanes})")
        self.lanes = lanes


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.lanes))


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """array[row, column : column + lanes], all of which must exist, from float32 or float64."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, build, values[0])
        place = _address(build, source, values[1], values[2], lanes.literal_value)
        return build.fpext(
            build.load(place, align=4), context.get_value_type(signature.return_type)
        )

    return Vector(lanes.literal_value)(array, types.intp, types.intp, lanes), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Round into the float32 array[row, column:]. What falls beyond either edge is dropped."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> None:
        target = context.make_array(array)(context, build, values[0])
        row, column = values[1:3]
        rounded = build.fptrunc(values[3], ir.VectorType(ir.FloatType(), vector.lanes))
        rows, columns = cgutils.unpack_tuple(build, target.shape)
        room = build.sub(columns, column)
        fits = build.icmp_signed(">=", room, room.type(vector.lanes))
        with build.if_then(build.icmp_signed("<", row, rows)), build.if_else(fits) as (whole, part):
            with whole:
                build.store(rounded, _address(build, target, row, column, vector.lanes), align=4)
            with part, cgutils.for_range(build, room) as loop:
                place = _address(build, target, row, build.add(column, loop.index))
                build.store(build.extract_element(rounded, loop.index), place)

    return types.void(array, types.intp, types.intp, vector), generate


@intrinsic(prefer_literal=True)
def load_part(typing: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """As `load`, with zeros for what lies beyond the end of the row."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        source, count = context.make_array(array)(context, build, values[0]), lanes.literal_value
        kind = ir.VectorType(source.data.type.pointee, count)
        place = _address(build, source, values[1], values[2], count)
        arguments = [place, _LANE(4), _inside(build, source, values[2], count), kind(None)]
        name = f"llvm.masked.load.v{count}f{array.dtype.bitwidth}.p0"
        found = _call(build, name, kind, arguments)
        return build.fpext(found, context.get_value_type(signature.return_type))

    return Vector(lanes.literal_value)(array, types.intp, types.intp, lanes), generate


@intrinsic
def store_part(typing: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write into the float64 array[row, column:], as far as the end of the row."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> None:
        target = context.make_array(array)(context, build, values[0])
        place = _address(build, target, values[1], values[2], vector.lanes)
        arguments = [values[3], place, _LANE(8), _inside(build, target, values[2], vector.lanes)]
        _call(build, f"llvm.masked.store.v{vector.lanes}f64.p0", ir.VoidType(), arguments)

    return types.void(array, types.intp, types.intp, vector), generate


def _inside(build: Any, array: Any, column: Any, lanes: int) -> Any:
    """Mark the lanes from `column` on that lie within a row."""
    kind = ir.VectorType(_LANE, lanes)
    room = build.trunc(build.sub(build.extract_value(array.shape, 1), column), _LANE)
    single = build.insert_element(kind(None), room, _LANE(0))
    return build.icmp_signed(
        "<", kind(list(range(lanes))), _pick(build, single, single, [0] * lanes)
    )


def _call(build: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return build.call(cgutils.get_or_insert_function(build.module, kind, name), arguments)


@intrinsic(prefer_literal=True)
def repeat(typing: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        empty = context.get_value_type(signature.return_type)(None)
        single = build.insert_element(empty, values[0], _LANE(0))
        return _pick(build, single, single, [0] * lanes.literal_value)

    return Vector(lanes.literal_value)(types.float64, lanes), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type] * 3)
        function = cgutils.get_or_insert_function(build.module, kind, f"llvm.fma.v{a.lanes}f64")
        return build.call(function, values)

    return a(a, a, a), generate


@intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four lanes: the sum of each vector, which has four lanes or more."""

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        def add(x: Any, y: Any, first: list[int], distance: int) -> Any:
            second = [lane + distance for lane in first]
            return build.fadd(_pick(build, x, y, first), _pick(build, x, y, second))

        half = a.lanes // 2
        while half >= 4:
            values = [add(vector, vector, list(range(half)), half) for vector in values]
            half //= 2
        front, back = (add(values[i], values[i + 1], [0, 4, 2, 6], 1) for i in (0, 2))
        return add(front, back, [0, 1, 4, 5], 2)

    return Vector(4)(a, a, a, a), generate


@intrinsic
def first_lane(typing: Any, vector: Any) -> Any:
    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        return build.extract_element(values[0], _LANE(0))

    return types.float64(vector), generate


def _address(build: Any, array: Any, row: Any, column: Any, lanes: int | None = None) -> Any:
    index = build.add(build.mul(row, build.extract_value(array.shape, 1)), column)
    place = build.gep(array.data, [index])
    if lanes is None:
        return place
    return build.bitcast(place, ir.VectorType(array.data.type.pointee, lanes).as_pointer())


def _pick(build: Any, x: Any, y: Any, lanes: list[int]) -> Any:
    """Lanes of x followed by y, by number."""
    return build.shuffle_vector(x, y, ir.VectorType(_LANE, len(lanes))(lanes))
