import numpy as np
import pytest

from shelfwise.choice.arrays import ABSENT, HASHED_FROM, find


@pytest.mark.parametrize("size", [0, 1, 50, HASHED_FROM])
@pytest.mark.parametrize("spacing", [1, 2**40])
def test_find_gives_the_first_index_of_each_value(size, spacing):
    wanted, among = spacing * np.random.default_rng(size).integers(-size - 1, size + 1, (2, size))
    among.flags.writeable = False  # as an array that was read from Redis is
    first = {value: index for index, value in reversed(list(enumerate(among.tolist())))}
    assert find(wanted, among).tolist() == [first.get(value, ABSENT) for value in wanted.tolist()]
