"""Explicit vectors of WIDTH numbers, for compiled code.

The simplex's loops are short. Left to the compiler, they spend most of their time on scalar
remainders, and none that finds a maximum is vectorised. LLVM maps these vectors to whatever
registers the processor has. Arrays must be C-contiguous, and are indexed as if they were flat,
with no check of bounds.

This rests on parts of numba and llvmlite that may change. Importing it raises an error if they no
longer work, and `kernels` then does without.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from fmri_varme.core.arrays import Floats
from fmri_varme.core.compiled import compiled

WIDTH = 32
_INDEX = ir.IntType(32)
intrinsic: Any = extending.intrinsic  # whose own type keeps the first argument, which callers omit


class Lanes(types.Type):
    """The type of WIDTH floats. They take +, -, *, / and >, which gives 1 or 0.

    A result has the precision of the first operand that is `Lanes`.
    """

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), WIDTH))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _picked(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(places))(list(places)))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        resize = builder.fpext if kind.dtype.bitwidth < lanes.dtype.bitwidth else builder.fptrunc
        return resize(value, context.get_value_type(lanes))
    empty = context.get_value_type(lanes)(None)
    number = context.cast(builder, value, kind, lanes.dtype)
    return _picked(builder, builder.insert_element(empty, number, _INDEX(0)), [0] * WIDTH)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _exceeds(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left.type(1.0), left.type(0.0))


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers of `array` from `index` on."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return Lanes(array.dtype)(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `Lanes`, or WIDTH times one number."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _as_lanes(context, builder, args[2], value, Lanes(array.dtype))
        builder.store(lanes, _address(context, builder, array, *args[:2]), align=4)

    return types.none(array, types.intp, value), code


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Zeros of the array's type."""
    kind = Lanes(array.dtype)
    return kind(array), lambda context, *rest: context.get_value_type(kind)(None)


def _reduction(join: Callable[..., Any]) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = args
        while (half := vector.type.count // 2) > 0:
            low, high = (_picked(builder, vector, range(n, n + half)) for n in (0, half))
            vector = join(builder, low, high)
        return builder.extract_element(vector, _INDEX(0))

    def reduce(_: Any, lanes: Any) -> Any:
        return lanes.dtype(lanes), code

    return intrinsic(reduce)


def _define(function: Callable[..., Any], join: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Lanes | None:
        return next((kind for kind in (left, right) if isinstance(kind, Lanes)), None)

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = zip(args, signature.args, strict=True)
        return join(
            builder, *(_as_lanes(context, builder, *x, signature.return_type) for x in both)
        )

    type_callable(function)(lambda context: result)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(code)


def larger(left: Any, right: Any) -> Any:
    """The maximum in each lane, and `right` where either is NaN."""
    raise TypeError("Lanes exist only in compiled code.")


total = _reduction(_instruction("fadd"))
largest = _reduction(_larger)
_define(larger, _larger)
_define(operator.gt, _exceeds)
_define(operator.add, _instruction("fadd"))
_define(operator.sub, _instruction("fsub"))
_define(operator.mul, _instruction("fmul"))
_define(operator.truediv, _instruction("fdiv"))


@compiled
def _trial(single: np.ndarray, double: Floats) -> float:
    """Use every operation. With x = 0, 1, ..., this is WIDTH - 1 + sum(x[1:] - 1/2)."""
    x = zeros(double) + load(single, 0)
    store(single, 0, (x > 0.0) * (2.0 * x - 1.0) / 2.0)
    store(double, 0, larger(x, 0.0))
    return largest(load(double, 0)) + total(load(single, 0))


if _trial(np.arange(WIDTH, dtype=np.float32), np.zeros(WIDTH)) != (WIDTH**2 - 1) / 2:
    raise ArithmeticError("Explicit vectors gave a wrong result.")
