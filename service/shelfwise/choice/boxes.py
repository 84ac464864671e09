"""Values that stay on numba's side. A tuple of arrays is taken apart at every call, and a box is not."""

from collections.abc import Sequence
from typing import Any, TypeVar

from numba.typed import List

from shelfwise.choice.compilation import kernel

Value = TypeVar("Value")


def boxed(first: Value, *others: Value) -> Sequence[Value]:
    """For kernels alone to read: the list's own methods would be compiled afresh in every process."""
    box: Sequence[Value] = _box_of(first)
    for value in others:
        _add(box, value)
    return box


@kernel
def _box_of(value: Any) -> Any:
    box = List()
    box.append(value)
    return box


@kernel
def _add(box: Any, value: Any) -> None:
    box.append(value)
