"""Two of the drills, so that the audit itself stays in working order. `make drills` runs them all."""

import pytest

from loadtest.drills import DRILLS, rehearse
from tests.support import need


@pytest.mark.parametrize("drill", ["everything_killed", "redis_out_of_memory"])
def test_no_acknowledged_outcome_is_lost_or_counted_twice(drill, tmp_path):
    need("redis-server")
    audit = rehearse(DRILLS[drill], tmp_path)
    assert audit.is_clean, audit
    assert audit.degraded or drill == "everything_killed"
