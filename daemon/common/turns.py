"""Lets queries go first, between the pieces of long work on the event loop."""

import asyncio

# A request is read, dispatched and answered in three turns of the loop, and in each turn it comes
# after the tasks that were ready already.
_TURNS = 4


async def give_way() -> None:
    """Pause for so long that a request which has arrived is answered before the caller goes on."""
    for _ in range(_TURNS):
        await asyncio.sleep(0)
