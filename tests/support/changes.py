import asyncio

PATIENCE_SECONDS = 30


class Changes:
    """Lets a test wait for a condition, which is checked after each event and never on a timer."""

    def __init__(self):
        self._changed = asyncio.Event()

    def notify(self):
        self._changed.set()
        self._changed = asyncio.Event()

    async def until(self, condition, timeout=PATIENCE_SECONDS):
        async with asyncio.timeout(timeout):
            while not (result := condition()):
                await self._changed.wait()
        return result
