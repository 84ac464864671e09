"""Two ways to avoid numba's overhead on large tuples of arrays.

numba converts every array of a tuple at each call from Python. A box is a typed list that holds the converted
value, so the conversion happens once.

numba also updates each array's reference count, atomically, whenever the tuple is passed on. A borrowed array
has no reference count, so something else must keep it alive.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic
from numba.typed import List

from shelfwise.choice.compilation import kernel

Value = TypeVar("Value")


def boxed(first: Value, *others: Value) -> Sequence[Value]:
    """Convert the values once.

    Only kernels may read the result, since its Python methods compile in every process.
    """
    box = _box_of(first)
    for value in others:
        _add(box, value)
    box.owners = first, others
    filled: Sequence[Value] = box
    return filled


def _without_reference_counts(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [
            _without_reference_counts(context, builder, each, builder.extract_value(value, index))
            for index, each in enumerate(kind)
        ]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    return value


def _borrowing(_: Any, kind: Any) -> tuple[Any, Any]:
    return kind(kind), lambda context, builder, _, values: _without_reference_counts(
        context, builder, kind, values[0]
    )


# Use this in a kernel that Python calls, on an argument that is not returned. The caller keeps it alive.
borrowed: Callable[[Value], Value] = intrinsic(_borrowing)


@kernel
def _box_of(value: Any) -> Any:
    box = List()
    box.append(borrowed(value))
    return box


@kernel
def _add(box: Any, value: Any) -> None:
    box.append(borrowed(value))
