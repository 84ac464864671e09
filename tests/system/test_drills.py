"""Some of the drills, so that the audit itself stays in working order. `make drills` runs them all."""

import pytest

from loadtest.drills import drill
from loadtest.one_price import HAND_OVER_SECONDS, Observation, findings, run_stages
from tests.support import need


@pytest.mark.parametrize("fault", ["damaged_file", "redis_out_of_memory"])
def test_no_acknowledged_outcome_is_lost_or_counted_twice(fault, tmp_path):
    need("redis-server")
    audit = drill(fault, tmp_path)
    assert audit.is_clean, audit
    assert min(audit.refunds, audit.sold_out) > 0
    assert audit.degraded or fault == "damaged_file"


def test_two_replicas_never_show_two_prices_at_once(tmp_path):
    need("redis-server")
    well, outage, back, _, restarted = stages = run_stages(tmp_path, period=1.5, periods=2).values()
    assert max(each.hand_over for each in stages) <= HAND_OVER_SECONDS
    assert min(well.lists, outage.lists, back.lists) >= 2
    assert (outage.degraded > 0, restarted.lists) == (True, 1)


def test_a_second_price_would_be_found():
    sightings = [Observation(10 + n / 10, 10.01 + n / 10, 0, False, {"a": 9.0 + (n == 3)}) for n in range(9)]
    assert findings(sightings, 1, {"all": 11})["all"].hand_over == pytest.approx(0.3)
