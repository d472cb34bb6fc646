"""SIMD vectors with one SNP in each lane (element), as a numba type. All the LLVM code is in this module.

Kernels use `Lanes` as they would a number, and each operation is one vector instruction. Left to itself, the
compiler does not vectorise across SNPs. No operation mixes lanes, bar `any_lane`, so a SNP's values do not
depend on its neighbours. The floats are float32 or float64, as the arrays are.

A batch is the SNPs of one vector. A function that takes a `builder` emits LLVM instructions with it. Kernels
call those marked `_primitive` without that argument.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_model, typeof_impl, unbox

from bayenv_core.jit import AbstractTemplate, infer_global, lane_count

LANES = lane_count()

# For annotations: these values exist only in compiled code.
Lanes = Any  # one number for each lane
Mask = Any  # one boolean for each lane
Rows = Any  # a `LaneArray` or `SharedArray`, or a part of one

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_ELEMENTS = {"float32": ir.FloatType(), "float64": ir.DoubleType(), "uint32": _I32, "bool": ir.IntType(1)}
_FUSE = ("contract",)  # lets LLVM fuse a multiplication with an addition


class LaneArray:
    """An aligned array whose last axis is the lanes. In a kernel, indexing it gives `Lanes`."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
        memory = np.zeros(size + 64, np.uint8)
        address = memory.ctypes.data
        start = -address % 64
        self.values = memory[start : start + size].view(dtype).reshape(*shape, LANES)
        # What a kernel receives: the address, and the stride in vectors of each axis but the last.
        self.layout = (address + start, *(math.prod(shape[axis:]) for axis in range(1, len(shape))))

    @classmethod
    def from_snps(cls, values: np.ndarray, dtype: Any) -> "LaneArray":
        """(snps, ...) → (batches, ..., lanes). The last SNP fills the spare lanes."""
        batches = -(-len(values) // LANES)
        rows = np.minimum(np.arange(batches * LANES), len(values) - 1).reshape(batches, LANES)
        packed = cls((batches, *values.shape[1:]), dtype)
        packed.values[...] = np.moveaxis(values[rows], 1, -1)
        return packed

    def to_snps(self, snps: int) -> np.ndarray:
        """(batches, ..., lanes) → (snps, ...), in float64."""
        by_snp = np.moveaxis(self.values, -1, 1).astype(np.float64, order="C")
        return by_snp.reshape(len(by_snp) * LANES, *by_snp.shape[2:])[:snps]


class SharedArray:
    """An array that is the same in every lane, and is stored once. Kernels index it like a `LaneArray`."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.ascontiguousarray(values)
        self.layout = (self.values.ctypes.data, *(math.prod(values.shape[k:]) for k in range(1, values.ndim)))


class _LanesType(types.Type):
    def __init__(self, element: str) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


class _RowsType(types.Type):
    def __init__(self, element: str, ndim: int, shared: bool) -> None:
        self.element, self.ndim, self.shared = element, ndim, shared
        super().__init__(f"{'Shared' * shared}Rows({element}, {ndim})")

    def pointer(self) -> Any:
        return (_ELEMENTS[self.element] if self.shared else _vector(self.element)).as_pointer()


_MASK = _LanesType("bool")


def _vector(element: str) -> ir.VectorType:
    return ir.VectorType(_ELEMENTS[element], LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _vector(kind.element))


@register_model(_RowsType)
class _RowsModel(models.PrimitiveModel):
    """Holds an array as its address, followed by the stride of each axis but the last."""

    def __init__(self, manager: Any, kind: _RowsType) -> None:
        members = [kind.pointer(), *[_I64] * (kind.ndim - 1)]
        super().__init__(manager, kind, ir.LiteralStructType(members))


@cache
def _rows_type(dtype: np.dtype, ndim: int, shared: bool) -> _RowsType:
    return _RowsType(dtype.name, ndim, shared)


@typeof_impl.register(LaneArray)
@typeof_impl.register(SharedArray)
def _type_of_array(array: LaneArray | SharedArray, _: Any) -> _RowsType:
    return _rows_type(array.values.dtype, len(array.layout), isinstance(array, SharedArray))


def _structure(builder: Any, members: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, members)


@unbox(_RowsType)
def _unbox_array(rows_type: _RowsType, array: Any, c: Any) -> NativeValue:
    layout = c.pyapi.object_getattr_string(array, "layout")
    address, *strides = (
        c.pyapi.long_as_longlong(c.pyapi.tuple_getitem(layout, i)) for i in range(rows_type.ndim)
    )
    c.pyapi.decref(layout)
    pointer = c.builder.inttoptr(address, rows_type.pointer())
    return NativeValue(_structure(c.builder, [pointer, *strides]))


def _define(function: Any, arity: int, result_type: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Overload `function` for lanes in numba.

    `result_type` maps the arguments' numba types to the result's. `emit` gets the IR builder and the
    arguments, with plain numbers broadcast to all lanes if any argument is a vector of numbers.
    """

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, _: Any) -> Any:
            ours = any(isinstance(arg, _LanesType | _RowsType) for arg in args)
            result = result_type(*args) if ours and len(args) == arity else None
            return None if result is None else result(*args)

    infer_global(function, types.Function(Typing))

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        floats = _floats(*sig.args)
        arguments = []
        for arg_type, value in zip(sig.args, values, strict=True):
            if floats is not None and isinstance(arg_type, types.Number):
                value = _broadcast(
                    builder, context.cast(builder, value, arg_type, getattr(types, floats.element))
                )
            elif isinstance(arg_type, types.Integer):
                value = context.cast(builder, value, arg_type, types.int64)
            arguments.append(value)
        return emit(builder, *arguments)

    if getattr(function, "__module__", None) == __name__:
        lower_builtin(function, *[types.Any] * arity)(lower)
        return
    for arg_types in ([_LanesType] * arity, [_LanesType, types.Number], [types.Number, _LanesType]):
        lower_builtin(function, *arg_types)(lower)


def _primitive(arity: int, result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits instructions into one that kernels call."""

    def declare(emit: Callable[..., Any]) -> Any:
        _define(emit, arity, result_type, emit)
        return emit

    return declare


def _floats(*arg_types: Any) -> Any:
    """Return the first of these types that is a vector of numbers rather than a mask, or None."""
    return next((k for k in arg_types if isinstance(k, _LanesType) and k != _MASK), None)


def _broadcast(builder: Any, value: Any) -> Any:
    vector_type = ir.VectorType(value.type, LANES)
    first = builder.insert_element(vector_type(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(first, vector_type(ir.Undefined), _vector("uint32")(None))


def _constant(vector_type: Any, value: float) -> Any:
    return vector_type([vector_type.element(value)] * LANES)


def _call(builder: Any, name: str, x: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name` on the vector `x`."""
    full_name = f"llvm.{name}.v{LANES}{x.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(x.type, [x.type]), full_name)
    return builder.call(function, [x])


def _define_operators() -> None:
    def arithmetic(instruction: str) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE)

    def comparison(symbol: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)

    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in ("", "i"):
            _define(getattr(operator, prefix + name), 2, _floats, arithmetic(instruction))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), 2, lambda *_: _MASK, comparison(symbol))
    _define(operator.and_, 2, lambda *_: _MASK, lambda builder, a, b: builder.and_(a, b))
    _define(operator.or_, 2, lambda *_: _MASK, lambda builder, a, b: builder.or_(a, b))
    _define(operator.invert, 1, lambda _: _MASK, lambda builder, a: builder.not_(a))
    _define(operator.neg, 1, _floats, lambda builder, a: builder.fneg(a, flags=_FUSE))
    _define(abs, 1, _floats, lambda builder, a: _call(builder, "fabs", a))


_define_operators()


@infer_global(operator.getitem)
class _GetTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        rows = args[0]
        if not isinstance(rows, _RowsType):
            return None
        if rows.ndim == 1:
            return _LanesType(rows.element)(rows, types.int64)
        return _RowsType(rows.element, rows.ndim - 1, rows.shared)(rows, types.int64)


@infer_global(operator.setitem)
class _SetTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        rows = args[0]
        if isinstance(rows, _RowsType) and rows.ndim == 1 and not rows.shared:
            return types.none(rows, types.int64, _LanesType(rows.element))
        return None


def _address(builder: Any, rows: Any, offset: Any) -> Any:
    """Return a pointer to the element that lies `offset` elements into `rows`."""
    return builder.gep(builder.extract_value(rows, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, _RowsType, types.Integer)
def _get(_: Any, builder: Any, sig: Any, values: Any) -> Any:
    """Emit rows[index]: a vector if `rows` has one axis, else a view with one axis fewer."""
    rows, index = values
    strides = [builder.extract_value(rows, axis) for axis in range(1, sig.args[0].ndim)]
    if not strides and sig.args[0].shared:
        return _broadcast(builder, builder.load(_address(builder, rows, index)))
    if not strides:
        return builder.load(_address(builder, rows, index), align=16)
    return _structure(builder, [_address(builder, rows, builder.mul(index, strides[0])), *strides[1:]])


@lower_builtin(operator.setitem, _RowsType, types.Integer, _LanesType)
def _set(context: Any, builder: Any, _: Any, values: Any) -> Any:
    rows, index, value = values
    # Without the fence, LLVM makes `x[j] = where(…, x[j])` a masked store, which AMD's CPUs do slowly.
    fenced = (
        value if isinstance(value.type.element, ir.IntType) else _call(builder, "arithmetic.fence", value)
    )
    builder.store(fenced, _address(builder, rows, index), align=16)
    return context.get_dummy_value()


@_primitive(1, lambda rows: _LanesType(rows.element))
def zero(builder: Any, rows: Any) -> Any:
    """zero(rows): 0 in every lane, of the precision of `rows`."""
    return rows.type.elements[0].pointee(None)


@_primitive(2, _floats)
def constant(builder: Any, like: Any, value: Any) -> Any:
    """constant(like, value): a number in every lane."""
    return value


@_primitive(3, _floats)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_primitive(2, _floats)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The greater of `a` and `b` in each lane. A NaN in `a` stays a NaN."""
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


@_primitive(2, _floats)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


@_primitive(1, lambda _: types.boolean)
def any_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@_primitive(1, _floats)
def sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, "sqrt", x)


@_primitive(1, _floats)
def floor(builder: Any, x: Any) -> Any:
    return _call(builder, "floor", x)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Emit a polynomial in `x`, whose coefficients run from the constant term up."""
    total = _constant(x.type, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x, flags=_FUSE), _constant(x.type, coefficient), flags=_FUSE)
    return total


def _bit_layout(x: Any) -> tuple[Any, int, bool]:
    """Return the integer vector type as wide as `x`, the mantissa's bits, and whether `x` is float32."""
    single = x.type.element == ir.FloatType()
    return ir.VectorType(_I32 if single else _I64, LANES), 23 if single else 52, single


@_primitive(1, _floats)
def log(builder: Any, x: Any) -> Any:
    """The log of positive x, from x = 2^e·m with m near 1, and log m = 2·atanh((m − 1)/(m + 1))."""
    integers, mantissa, single = _bit_layout(x)
    bits, shift, one = builder.bitcast(x, integers), _constant(integers, mantissa), _constant(x.type, 1)
    lowest = builder.bitcast(_constant(x.type, math.sqrt(0.5)), integers)
    exponent = builder.ashr(builder.sub(bits, lowest), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), x.type)
    z = builder.fdiv(builder.fsub(m, one), builder.fadd(m, one))
    series = _polynomial(builder, builder.fmul(z, z), [2 / (2 * n + 1) for n in range(4 if single else 9)])
    twos = builder.sitofp(exponent if single else builder.trunc(exponent, _vector("uint32")), x.type)
    whole = builder.fmul(twos, _constant(x.type, math.log(2)), flags=_FUSE)
    return builder.fadd(builder.fmul(z, series, flags=_FUSE), whole, flags=_FUSE)


@_primitive(1, lambda x: types.UniTuple(x, 2))
def binary_parts(builder: Any, x: Any) -> Any:
    """binary_parts(x): m in [1, 2) and e, with x = m·2^e. `x` is positive."""
    integers, mantissa, single = _bit_layout(x)
    bits, shift = builder.bitcast(x, integers), _constant(integers, mantissa)
    exponent = builder.ashr(builder.sub(bits, builder.bitcast(_constant(x.type, 1), integers)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), x.type)
    twos = builder.sitofp(exponent if single else builder.trunc(exponent, _vector("uint32")), x.type)
    return cgutils.pack_array(builder, [m, twos])


@_primitive(1, _floats)
def exp(builder: Any, x: Any) -> Any:
    """e^x. It saturates above e^80, and is 0 below e^−45 to keep slow subnormal numbers out of sums."""
    integers, mantissa, single = _bit_layout(x)
    x = minimum(builder, x, _constant(x.type, 80))
    # Adding this number leaves x/log 2, rounded, in the lowest bits.
    rounder = _constant(x.type, 1.5 * 2**mantissa)
    shifted = builder.fadd(
        builder.fmul(x, _constant(x.type, 1 / math.log(2)), flags=_FUSE), rounder, flags=_FUSE
    )
    whole = builder.fmul(builder.fsub(shifted, rounder), _constant(x.type, math.log(2)), flags=_FUSE)
    terms = [1 / math.factorial(n) for n in range(7 if single else 12)]
    series = _polynomial(builder, builder.fsub(x, whole, flags=_FUSE), terms)
    scale = builder.shl(builder.bitcast(shifted, integers), _constant(integers, mantissa))
    result = builder.bitcast(builder.add(builder.bitcast(series, integers), scale), x.type)
    result = builder.select(builder.fcmp_unordered("uno", x, x), x, result)
    return builder.select(builder.fcmp_ordered("<", x, _constant(x.type, -45)), x.type(None), result)


def _hyperbolic(instruction: str) -> Callable[..., Any]:
    """Return the emitter of sinh, for the instruction "fsub", or of cosh, for "fadd"."""

    def emit(builder: Any, x: Any) -> Any:
        growth = exp(builder, x)
        both = getattr(builder, instruction)(growth, builder.fdiv(_constant(x.type, 1), growth))
        return builder.fmul(both, _constant(x.type, 0.5))

    return emit


_define(np.sinh, 1, _floats, _hyperbolic("fsub"))
_define(np.cosh, 1, _floats, _hyperbolic("fadd"))


@_primitive(2, _floats)
def uniform(builder: Any, state: Any, like: Any) -> Any:
    """uniform(state, like): a random number in (0, 1), by xoshiro128+ (Blackman and Vigna).

    It advances `state`, which is four words in each lane. The result has the precision of `like`.
    """
    words = _vector("uint32")
    addresses = [_address(builder, state, _I64(i)) for i in range(4)]
    a, b, c, d = (builder.load(address, align=16) for address in addresses)
    top_bits = builder.lshr(builder.add(a, d), _constant(words, 9))
    c, d = builder.xor(c, a), builder.xor(d, b)
    rotated = builder.or_(builder.shl(d, _constant(words, 11)), builder.lshr(d, _constant(words, 21)))
    updated = (
        builder.xor(a, d),
        builder.xor(b, c),
        builder.xor(c, builder.shl(b, _constant(words, 9))),
        rotated,
    )
    for address, word in zip(addresses, updated, strict=True):
        builder.store(word, address, align=16)
    scaled = builder.fmul(builder.sitofp(top_bits, like.type), _constant(like.type, 2.0**-23), flags=_FUSE)
    return builder.fadd(scaled, _constant(like.type, 2.0**-24), flags=_FUSE)


def _lane_integers(builder: Any, x: Any) -> list[Any]:
    """Return each lane of `x`, truncated to a 64-bit integer."""
    whole = builder.fptosi(x, _vector("uint32"))
    return [builder.sext(builder.extract_element(whole, _I32(lane)), _I64) for lane in range(LANES)]


@_primitive(1, lambda _: types.int64)
def first_lane(builder: Any, x: Any) -> Any:
    """first_lane(x): the first lane as an integer, for values that are the same in every lane."""
    return builder.fptosi(builder.extract_element(x, _I32(0)), _I64)


def _collect(builder: Any, rows: Any, offsets: list[Any]) -> Any:
    """Lane i gets the number that lies `offsets[i]` numbers into `rows`."""
    vector_type = rows.type.elements[0].pointee
    numbers = builder.bitcast(builder.extract_value(rows, 0), vector_type.element.as_pointer())
    result = vector_type(ir.Undefined)
    for lane, offset in enumerate(offsets):
        result = builder.insert_element(result, builder.load(builder.gep(numbers, [offset])), _I32(lane))
    return result


@_primitive(3, lambda *kinds: types.UniTuple(_floats(*kinds), 4))
def look_up(builder: Any, table: Any, row: Any, column: Any) -> Any:
    """look_up(table, row, column): table[row, column : column + 4], with each lane's own row and column.

    The table's memory is read as a 2-D array of scalars, which all lanes share.
    """
    row_length = builder.mul(builder.extract_value(table, 1), _I64(LANES))
    cells = zip(_lane_integers(builder, row), _lane_integers(builder, column), strict=True)
    starts = [builder.add(builder.mul(r, row_length), c) for r, c in cells]
    numbers = [_collect(builder, table, [builder.add(start, _I64(i)) for start in starts]) for i in range(4)]
    return cgutils.pack_array(builder, numbers)


@_primitive(3, lambda *_: types.none)
def scatter(builder: Any, rows: Any, index: Any, value: Any) -> Any:
    """scatter(rows, index, value): rows[index] = value, where each lane has an index of its own."""
    numbers = builder.bitcast(builder.extract_value(rows, 0), value.type.element.as_pointer())
    for lane, row in enumerate(_lane_integers(builder, index)):
        offset = builder.add(builder.mul(row, _I64(LANES)), _I64(lane))
        builder.store(builder.extract_element(value, _I32(lane)), builder.gep(numbers, [offset]))
    return ir.IntType(8).as_pointer()(None)
