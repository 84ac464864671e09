"""The modes that a shelf can run in. A new policy needs its own module and one entry here."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class ModeSpec(NamedTuple):
    """This is all that the rest of the service knows of one mode."""

    storage_code: int  # identifies the mode in stored decisions, and so must never change
    summary: str  # for the console
    # These two name a callable that takes a shelf and a snapshot. They are imported on first use.
    policy: str
    fallback: str = "shelfwise.policies.greedy:Greedy"  # for when decisions cannot be recorded
    is_randomised: bool = True  # if not, the policy must be a `ConfidenceBoundPolicy`
    uses_bins: bool = False  # the learner keeps SupCB's levels for it
    accepts_mcmc: bool = False  # it obeys the setting `sampler`
    relative_cost: int = 1  # of one decision, for each item


MODES = {
    "supcb": ModeSpec(0, "SupCB: the default", "shelfwise.policies.supcb:supcb_policy", uses_bins=True),
    "thompson": ModeSpec(1, "Thompson: cheaper", "shelfwise.policies.thompson:Thompson", accepts_mcmc=True),
    "ucb": ModeSpec(
        2, "UCB: optimistic", "shelfwise.policies.ucb:Optimistic", is_randomised=False, relative_cost=30
    ),
    "pessimistic": ModeSpec(
        3,
        "Pessimistic: no price tests",
        "shelfwise.policies.pessimistic:Pessimistic",
        fallback="shelfwise.policies.pessimistic:Pessimistic",
        is_randomised=False,
        relative_cost=30,
    ),
}

if TYPE_CHECKING:
    Mode = str
else:
    Mode = Literal[*MODES]
