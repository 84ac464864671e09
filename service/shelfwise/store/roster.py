"""Which learners are alive, and how much each has taken on."""

from typing import NamedTuple

from shelfwise.store.keys import ROSTER
from shelfwise.store.link import Argument, Link


class Duty(NamedTuple):
    load: float  # processor seconds to refit each of its busy shelves once
    shelves: int  # those that it has refitted lately


async def living_learners(link: Link) -> dict[str, Duty]:
    return await _roster(link)


async def sign_roster(link: Link, name: str, duty: Duty, seconds: float) -> dict[str, Duty]:
    """Be counted alive for so long, and hear of all the living."""
    return await _roster(link, name, round(seconds * 1000), f"{duty.load:.6f} {duty.shelves}")


async def _roster(link: Link, *arguments: Argument) -> dict[str, Duty]:
    _, living = await link.run_on("roster", [ROSTER], arguments)
    said = ((name.decode(), *says.split()) for name, says in living)
    return {name: Duty(float(load), int(shelves)) for name, load, shelves in said}
