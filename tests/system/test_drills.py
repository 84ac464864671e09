"""The fault drills, and the checks that they rely on.

`make test-slow` runs the drills that `make test` omits.
"""

from collections import Counter
from contextlib import ExitStack

import httpx
import pytest

from loadtest.audit import LoggedOutcome, errors_in_log
from loadtest.deployments import DEPLOYMENTS, SHELF
from loadtest.drills import drill, soak
from loadtest.faults import DRILLS, FAULTS, Fault, FaultMissed
from loadtest.one_price import HAND_OVER_SECONDS, Observation, findings, run_stages
from loadtest.servers import eventually
from tests.shop import Shop
from tests.support import need

QUICK = ("damaged_file", "redis_out_of_memory")
OUTAGES = (
    "redis_killed",
    "redis_down",
    "redis_hung",
    "redis_out_of_memory",
    "sentinel_failover_with_replica_wait",
)


@pytest.mark.parametrize(
    "fault", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in DRILLS]
)
def test_no_acknowledged_outcome_is_lost_or_counted_twice(fault, tmp_path):
    need("redis-server")
    need("redis-sentinel")
    audit = drill(fault, tmp_path)
    assert audit.is_clean, audit
    assert min(audit.refunds, audit.sold_out, audit.orders, audit.credited) > 0
    assert audit.degraded or fault not in OUTAGES


@pytest.mark.slow
def test_a_short_soak_counts_only_the_faults_that_happened(tmp_path, monkeypatch):
    def never_happens(deployment):
        attempts.append(deployment)
        raise FaultMissed

    attempts = []
    injected = Counter()
    monkeypatch.setitem(FAULTS, "never_happens", Fault(never_happens, ["embedded"]))
    audit = soak("embedded", 8, tmp_path, injected)
    assert audit.is_clean, audit
    assert attempts
    assert (injected.total(), injected["never_happens"]) == (8, 0)


@pytest.mark.parametrize("fault", ["learner_killed_in_mid_fit", "redis_out_of_memory"])
def test_a_fault_that_finds_nothing_to_hit_is_reported(fault, tmp_path):
    need("redis-server")
    with ExitStack() as stack:
        idle = DEPLOYMENTS["managed"](tmp_path, stack)
        idle.outage_seconds = idle.patience_seconds = 0.5
        Shop(idle.server, SHELF).put()
        with pytest.raises(FaultMissed):
            FAULTS[fault].inject(idle)


def test_the_audit_finds_each_way_in_which_a_log_can_be_wrong():
    # Every fourth visit buys. Then come 100 orphans, which look like an outage until the next purchase.
    bought = [*(["a", None, None, None] * 20), "a", *[None] * 100, "a", None]
    log = [LoggedOutcome(str(index), item, 80 < index < 182) for index, item in enumerate(bought)]
    reports = [
        {"decision_id": f"s~1~{each.token}", "item_id": each.bought} for each in [*log[:81], *log[-2:]]
    ]
    assert errors_in_log(log, reports) == 0
    for wrong in (
        log[:-1],
        [*log, log[-1]],
        [log[0]._replace(bought="b"), *log[1:]],
        [log[0]._replace(is_set_aside=True), *log[1:]],
        [*log[:100], log[100]._replace(is_set_aside=False), *log[101:]],
    ):
        assert errors_in_log(wrong, reports) == 1


@pytest.mark.parametrize("status", [404, 500])
def test_eventually_waits_out_a_503_and_no_other_error(status):
    statuses = iter([503, status, 200])
    transport = httpx.MockTransport(lambda request: httpx.Response(next(statuses)))
    with httpx.Client(transport=transport) as client, pytest.raises(httpx.HTTPStatusError, match=str(status)):
        eventually(lambda: client.get("http://localhost/").raise_for_status())


def test_two_replicas_never_show_two_prices_at_once(tmp_path):
    need("redis-server")
    well, outage, back, _, restarted = stages = run_stages(tmp_path, period=1.5, periods=2).values()
    assert max(each.hand_over for each in stages) <= HAND_OVER_SECONDS
    assert min(well.lists, outage.lists, back.lists) >= 2
    assert (outage.degraded > 0, restarted.lists) == (True, 1)


def test_a_second_price_would_be_found():
    observations = [
        Observation(10 + n / 10, 10.01 + n / 10, 0, False, {"a": 9.0 + (n == 3)}) for n in range(9)
    ]
    assert findings(observations, 1, {"all": 11})["all"].hand_over == pytest.approx(0.3)


@pytest.mark.parametrize("first", [0.001, 0.2])
def test_of_an_items_two_prices_the_one_nearer_to_the_end_of_a_period_is_the_wrong_one(first):
    observations = [
        Observation(10 + moment, 10.01 + moment, 0, False, {"a": price})
        for moment, price in ((first, 8.0), (0.5, 9.0))
    ]
    assert findings(observations, 1, {"all": 11})["all"].hand_over == pytest.approx(first)
