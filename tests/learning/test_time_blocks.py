import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIVE, UNTIMED
from shelfwise.learning.time_blocks import TimeBlocks


def test_time_blocks_are_cut_by_count_and_wherever_a_history_says():
    marks = np.repeat([LIVE, UNTIMED, 1, 2, LIVE], [1_100, 2_000, 10, 10, 501])
    time_blocks = TimeBlocks().extended(marks[:700], 0).extended(marks[700:], 700)
    assert time_blocks.starts == (0, 500, 1_000, 1_100, 3_100, 3_110, 3_120, 3_620)
    assert (time_blocks.since(1_099).labels(1_099, 2) - label.TIME_EFFECT).tolist() == [1_000, 1_100]
