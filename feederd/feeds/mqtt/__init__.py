"""MQTT 5: readings and acknowledgements in, commands out."""

from feederd.feeds.mqtt.broker import Broker
from feederd.feeds.mqtt.feed import MqttFeed

__all__ = ["Broker", "MqttFeed"]
