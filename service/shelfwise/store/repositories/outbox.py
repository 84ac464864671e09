"""Delivering the messages by which a placement and its source tell each other of sales and orders.

A script stores a message in its own shelf's outbox, in the same atomic step as the change. The worker then
delivers it. If the worker dies first, a learner does.
"""

from collections import defaultdict
from collections.abc import Sequence

from shelfwise.errors import NotFound
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.item_totals import scan
from shelfwise.store.repositories.migration import migrate

# A message is its field in the outbox, which starts with the addressee and the kind, and then its body.
Message = Sequence[bytes]


async def deliver(redis: RedisClient, sender: str, messages: Sequence[Message]) -> set[str]:
    """Deliver messages, and any that they cause. Return the shelves that got one."""
    by_addressee = defaultdict[str, list[Message]](list)
    for message in messages:
        by_addressee[message[0].partition(b" ")[0].decode()].append(message)
    reached = set[str]()
    for shelf, batch in by_addressee.items():
        caused: list[Message] = []
        try:
            bodies = [body for _, body in batch]
            while (reply := await redis.run("deliver", shelf, bodies, replicated=True))[0] == b"old":
                await migrate(redis, shelf)
            caused = reply[2]
            reached.add(shelf)
        except NotFound:  # a deleted placement needs no credit, but a source may yet be restored
            batch = [message for message in batch if message[0].split(b" ")[1] == b"credit"]
        if batch:
            await redis.run("acknowledge", sender, [field for message in batch for field in message])
        reached |= await deliver(redis, shelf, caused)
    return reached


async def deliver_waiting(redis: RedisClient, sender: str) -> set[str]:
    """Deliver all that waits in a shelf's outbox. Return the shelves that got a message."""
    reached = set[str]()
    async for page in scan(redis, sender, "outbox", 100):
        reached |= await deliver(redis, sender, [*page.items()])
    return reached
