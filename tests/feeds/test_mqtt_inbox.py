"""The bound on what waits in the daemon, which must hold whatever the broker sends."""

import asyncio
from threading import Thread

from paho.mqtt.client import MQTTMessage
from prometheus_client import CollectorRegistry

from feederd.feeds.mqtt.connection import RECEIVE_MAXIMUM
from feederd.feeds.mqtt.inbox import Inbox
from feederd.feeds.mqtt.troubles import Troubles


def test_a_full_inbox_stops_its_connection_reading_until_it_is_closed():
    received = []

    def flood(inbox):
        for number in range(3 * RECEIVE_MAXIMUM):
            inbox.receive(MQTTMessage(number, b"feederd/street/readings/h1"))
            received.append(number)

    async def run():
        inbox = Inbox(None, "street", Troubles(CollectorRegistry()))
        reader = Thread(target=flood, args=[inbox], daemon=True)
        reader.start()
        while len(received) < RECEIVE_MAXIMUM:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        assert len(received) == RECEIVE_MAXIMUM
        inbox.close()
        reader.join(20)
        assert not reader.is_alive()

    asyncio.run(run())
