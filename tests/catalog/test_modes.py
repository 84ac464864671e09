import pytest

from shelfwise.catalog.modes import MODES
from shelfwise.policies.registry import fallback_for, policy_for
from shelfwise.policies.snapshot import Snapshot
from tests.support import laptops, shelf_of


def test_the_released_storage_codes_never_change_and_no_two_modes_share_one():
    codes = {mode: spec.storage_code for mode, spec in MODES.items()}
    assert codes.items() >= {"supcb": 0, "thompson": 1, "ucb": 2, "pessimistic": 3}.items()
    assert len(set(codes.values())) == len(codes)


@pytest.mark.parametrize("mode", MODES)
def test_each_modes_policies_are_what_its_entry_says(mode):
    shelf = shelf_of(laptops(mode=mode))
    policy = policy_for(shelf, Snapshot())
    assert policy.randomised == MODES[mode].is_randomised
    assert policy.randomised or policy.shift != 0
    assert not fallback_for(shelf, Snapshot()).randomised
