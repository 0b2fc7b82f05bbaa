"""Publishing many messages in order, as fast as the broker answers them."""

import asyncio
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from typing import NamedTuple

from feederd.feeds.mqtt.connection import BrokerError, Connection
from feederd.feeds.mqtt.troubles import Trouble, Troubles

ANSWER_TIMEOUT_S = 15.0


class Message(NamedTuple):
    topic: str
    payload: bytes
    expiry_s: int
    retain: bool = False


async def send_all(connection: Connection, troubles: Troubles, messages: Iterable[Message]) -> None:
    """Each message is drawn only when there is room to send it, so its expiry can be worked out then."""
    unanswered: deque[tuple[str, Future[str | None]]] = deque()
    for message in messages:
        unanswered.append((message.topic, connection.publish(*message)))
        if len(unanswered) >= connection.window:
            await _await_answer(troubles, *unanswered.popleft())
    for topic, answer in unanswered:
        await _await_answer(troubles, topic, answer)


async def _await_answer(troubles: Troubles, topic: str, answer: Future[str | None]) -> None:
    try:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            refusal = await asyncio.wrap_future(answer)
    except TimeoutError:
        raise BrokerError(f"it did not answer a message in {ANSWER_TIMEOUT_S:g} s") from None
    if refusal is not None:
        troubles.note(Trouble.REFUSED, f"the broker refused a message on {topic}: {refusal}")
