"""Values that stay on numba's side. A tuple of arrays is taken apart at every call, and a box is not.

numba also counts references to every array in a tuple, atomically, each time that it is passed on. A
*borrowed* array has no count, so something else must keep it alive.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic
from numba.typed import List

from shelfwise.choice.compilation import kernel

Value = TypeVar("Value")


def boxed(first: Value, *others: Value) -> Sequence[Value]:
    """For kernels alone to read: the list's own methods would be compiled afresh in every process."""
    box = _box_of(first)
    for value in others:
        _add(box, value)
    box.owners = first, others
    filled: Sequence[Value] = box
    return filled


def _without_counts(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [
            _without_counts(context, builder, each, builder.extract_value(value, index))
            for index, each in enumerate(kind)
        ]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    return value


def _borrowing(_: Any, kind: Any) -> tuple[Any, Any]:
    return kind(kind), lambda context, builder, _, values: _without_counts(context, builder, kind, values[0])


# In a kernel that Python calls, for an argument that is not returned: the caller keeps it alive.
borrowed: Callable[[Value], Value] = intrinsic(_borrowing)


@kernel
def _box_of(value: Any) -> Any:
    box = List()
    box.append(borrowed(value))
    return box


@kernel
def _add(box: Any, value: Any) -> None:
    box.append(borrowed(value))
