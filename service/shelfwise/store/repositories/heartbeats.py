"""The learners' heartbeats, which say who is alive and how much work each has."""

from typing import NamedTuple

from shelfwise.store.connection.client import Argument, RedisClient
from shelfwise.store.keys import HEARTBEATS


class Load(NamedTuple):
    """This is the work that one learner has taken on."""

    seconds: float  # processor seconds to refit each of its busy shelves once
    shelves: int  # those that it has refitted lately


async def living_learners(redis: RedisClient) -> dict[str, Load]:
    """Return the load of each learner whose heartbeat has not expired."""
    return await _heartbeats(redis)


async def send_heartbeat(redis: RedisClient, name: str, load: Load, seconds: float) -> dict[str, Load]:
    """Count as alive for this many seconds, and return the loads of all living learners."""
    return await _heartbeats(redis, name, round(seconds * 1000), f"{load.seconds:.6f} {load.shelves}")


async def _heartbeats(redis: RedisClient, *arguments: Argument) -> dict[str, Load]:
    _, living = await redis.run_on("heartbeat", [HEARTBEATS], arguments)
    said = ((name.decode(), *says.split()) for name, says in living)
    return {name: Load(float(seconds), int(shelves)) for name, seconds, shelves in said}
