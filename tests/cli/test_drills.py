"""Two of the drills, so that the audit itself stays in working order. `make drills` runs them all."""

import pytest

from loadtest.drills import drill
from tests.support import need


@pytest.mark.parametrize("fault", ["damaged_file", "redis_out_of_memory"])
def test_no_acknowledged_outcome_is_lost_or_counted_twice(fault, tmp_path):
    need("redis-server")
    audit = drill(fault, tmp_path)
    assert audit.is_clean, audit
    assert audit.degraded or fault == "damaged_file"
