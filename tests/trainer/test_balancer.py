import pytest

from loadtest.fleet import Fleet, commands_a_second
from loadtest.servers import eventually
from shelfwise.store.repositories.heartbeats import Load
from shelfwise.trainer.balancer import LoadBalancer
from tests.support import need


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def balanced(costs, learners, seconds_of_work=1.0):
    """Start one learner with every shelf. Return each learner's load after a minute, and the moves made."""
    clock = Clock()
    moves = 0
    balancers = [LoadBalancer(str(number), clock) for number in range(learners)]
    owners = dict.fromkeys(costs, balancers[0])
    for _ in range(12):
        clock.now += 5
        for shelf, balancer in owners.items():
            balancer.mark_busy(shelf)
            for _ in range(round(20 * seconds_of_work)):
                balancer.record_refit(shelf, costs[shelf])
        for balancer in balancers:
            balancer.others = {other.name: other.load for other in balancers if other is not balancer}
        let_go = [(balancer, shelf) for balancer in balancers for shelf in balancer.shelves_to_release()]
        for balancer, shelf in let_go:
            balancer.remove(shelf)
            owners[shelf] = min(balancers, key=lambda each: each.load.seconds)
            moves = moves + 1
            owners[shelf].mark_busy(shelf)
    return sorted(
        sum(costs[shelf] for shelf in costs if owners[shelf] is balancer) for balancer in balancers
    ), moves


@pytest.mark.parametrize("learners", [2, 3, 5])
def test_equal_shelves_are_split_about_evenly_and_then_stay(learners):
    loads, moves = balanced({f"s{number}": 0.1 for number in range(30)}, learners)
    assert loads[0] >= 0.75 * loads[-1]
    assert moves <= 40


def test_shelves_are_split_by_cost_and_not_by_number():
    assert balanced({"large": 1.0, **dict.fromkeys("abcdefghij", 0.1)}, 2)[0] == pytest.approx([1, 1])
    assert balanced({"only": 1.0}, 2)[1] == 0


def test_a_learner_with_little_to_do_keeps_its_shelves():
    assert balanced(dict.fromkeys("abcd", 0.01), 2, seconds_of_work=0.05)[1] == 0


def test_a_free_shelf_is_left_first_to_its_owner_and_then_to_the_least_loaded():
    balancer = LoadBalancer("me")
    balancer.mark_busy("one")
    balancer.others = {"idle": Load(0.0, 0)}
    assert [balancer.may_claim("idle", waited) for waited in (1, 4)] == [False, True]
    assert [balancer.may_claim("dead", waited) for waited in (0, 1)] == [False, True]
    balancer.others = {"busy": Load(9.0, 3)}
    assert balancer.may_claim("", 0)


def test_two_learners_share_busy_shelves_and_one_takes_all_when_the_other_dies(tmp_path):
    need("redis-server")
    with Fleet(tmp_path, shelves=8) as fleet:
        with fleet.traffic():
            eventually(lambda: fleet.split() == [8], 60)
            second = fleet.add_learner()
            eventually(lambda: len(split := fleet.split()) == 2 and split[0] >= 3, 90)
            second.kill()
            eventually(lambda: fleet.split() == [8], 30)
        eventually(fleet.has_learned_everything)

        # The shelves are idle now. Polling each of them once would take over a hundred commands.
        eventually(lambda: commands_a_second(fleet.redis, 2) < 70)
        assert 'shelfwise_learner_active{shelf="shelf-0"} 1.0' in fleet.server.http.get("/metrics").text
