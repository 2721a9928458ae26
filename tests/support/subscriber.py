"""A subscriber to the broker of tests/support/broker.py."""

import json
import os
from threading import Event

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.config.broker import parse_broker
from controller.telemetry.mqtt.client import new_client


class Subscriber:
    """Collects `messages` inside `with`. Its session outlives a broker that is stopped and started."""

    def __init__(self, broker, topic="#", username=None, password=None):
        self.messages, self._broker, self._subscribed = [], broker, Event()
        self.client = new_client(parse_broker(broker.url), f"test-{os.urandom(6).hex()}", ca_file=broker.ca_file)
        self.client.username_pw_set(username, password)
        self.client.reconnect_delay_set(0.05, 0.2)
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, options=options)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)

    def __enter__(self):
        lasting = Properties(PacketTypes.CONNECT)
        lasting.SessionExpiryInterval = 3600
        self.client.connect("127.0.0.1", self._broker.port, clean_start=False, properties=lasting)
        self.client.loop_start()
        assert self._subscribed.wait(20), self._broker.log()
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, channel):
        """Return the JSON of each message so far whose topic ends in that level."""
        return [json.loads(each.payload) for each in list(self.messages) if each.topic.endswith(f"/{channel}")]

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(20)
