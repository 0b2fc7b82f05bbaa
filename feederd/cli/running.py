"""Runs a command's asynchronous work."""

from collections.abc import Coroutine
from typing import TypeVar

Result = TypeVar("Result")


def run_interruptibly(work: Coroutine[object, object, Result]) -> Result:
    """SIGTERM and a closed terminal unwind the work as Ctrl-C does, so that it can tidy up."""
    import asyncio
    import signal

    async def guarded() -> Result:
        task = asyncio.ensure_future(work)
        for stop in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(stop) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(stop, task.cancel)
        return await task

    try:
        return asyncio.run(guarded())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
