from bisect import bisect
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from shelfwise.catalog.local_time import day_of, offset_changes


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]
)
def test_days_and_the_table_of_offsets_agree_with_zoneinfo(zone):
    starts, offsets = zip(*offset_changes(zone), strict=True)
    edges = [start + step for start in starts[1:] for step in (-1, 0)]
    for moment in [*edges, *np.random.default_rng(0).integers(0, 3 * 10**12, 300).tolist()]:
        local = datetime.fromtimestamp(moment // 1000, ZoneInfo(zone))
        assert offsets[bisect(starts, moment) - 1] == local.utcoffset().total_seconds() * 1000
        assert day_of(zone, moment) == (local.replace(tzinfo=None) - datetime(1970, 1, 1)).days
