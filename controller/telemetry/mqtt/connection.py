"""One MQTT connection to the broker, from connect to disconnect, on its own thread.

Each connection has a new client. A reused client would resend its queued messages ahead of the alarms.
"""

import logging
import ssl
from collections import deque
from collections.abc import Callable
from threading import Event, Thread
from time import monotonic

from msgspec import json
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.config.broker import parse_broker
from controller.config.site_file import Installation
from controller.telemetry.mqtt.client import clinic_client
from controller.telemetry.mqtt.messages import VERSION, Status, topic
from drivers.files import InputError

log = logging.getLogger(__name__)

WINDOW = 16  # messages awaiting acknowledgement
LARGEST_PACKET_BYTES = 8192  # the broker is asked to spend the link on nothing larger
SHORTEST_KEEPALIVE_S, LONGEST_KEEPALIVE_S = 5, 600


class BrokerConnection:
    def __init__(
        self, installation: Installation, client_id: str, on_command: Callable[[bytes, bool], None], wake: Event
    ) -> None:
        """Connect in the background. `wake` is set on connecting, on disconnecting and on each acknowledgement."""
        assert installation.site.mqtt
        self._mqtt, self._folder = installation.site.mqtt, installation.path.parent
        self._name, self._client_id = installation.site.site.name, client_id
        self._on_command, self._wake = on_command, wake
        # Longer than the telemetry's interval, so that a working link carries no pings.
        self._keepalive_s = round(min(max(2 * self._mqtt.interval_s, SHORTEST_KEEPALIVE_S), LONGEST_KEEPALIVE_S))
        self._client: Client | None = None  # while connected
        self._disconnecting = False
        self._unacknowledged: set[int] = set()
        self._heard_s = monotonic()
        self._answers: deque[tuple[int, ReasonCode]] = deque()
        self._may_alias = self._aliased = False
        self._alias_messages: set[int] = set()  # messages that tell the broker what the alias stands for
        self.window = WINDOW
        self.costly = False  # whether it reached a handshake, which uses paid data
        self.problem = "The broker stopped answering."  # why it ended, unless more is known
        self.ended = Event()
        Thread(target=self._run, name="mqtt", daemon=True).start()

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def stalled(self) -> bool:
        """Whether acknowledgements have stopped, even though pings may be answered."""
        return bool(self._unacknowledged) and monotonic() - self._heard_s > 2 * self._keepalive_s

    def publish(self, to: str, payload: bytes, retain: bool = False) -> int:
        """Return the message id under which `answers` gives the acknowledgement. Raises ConnectionError."""
        if not (client := self._client):
            raise ConnectionError
        if not self._unacknowledged:
            self._heard_s = monotonic()
        if self._may_alias and to == topic(self._name, "telemetry"):
            number = client.publish("" if self._aliased else to, payload, 1, retain, _alias()).mid
            self._alias_messages |= set() if self._aliased else {number}
        else:
            number = client.publish(to, payload, 1, retain).mid
        self._unacknowledged.add(number)
        return number

    def answers(self) -> list[tuple[int, ReasonCode]]:
        answers = [self._answers.popleft() for _ in range(len(self._answers))]
        self._aliased |= any(number in self._alias_messages and not reason.is_failure for number, reason in answers)
        for numbers in self._unacknowledged, self._alias_messages:
            numbers.difference_update(number for number, _ in answers)
        return answers

    def disconnect(self) -> None:
        """Disconnect without waiting. The broker publishes the last will, so the status says offline."""
        if client := self._client:
            client.disconnect(ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message"))
        self._disconnecting = True

    def _run(self) -> None:
        try:
            self._network_loop(self._connect())
        except Exception as error:  # paho raises many kinds at a peer that does not speak MQTT
            self.costly |= isinstance(error, ssl.SSLError)
            self.problem = _explained(error)
        finally:
            self._client = None
            self.ended.set()
            self._wake.set()

    def _connect(self) -> Client:
        broker, client = parse_broker(self._mqtt.broker), clinic_client(self._mqtt, self._folder, self._client_id)
        client.will_set(topic(self._name, "status"), json.encode(Status(v=VERSION, online=False)), qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_publish, client.on_message = self._on_publish, self._on_message
        client.on_socket_register_write = lambda *_: None  # so that only this thread writes to the socket
        client.connect_timeout = min(self._keepalive_s, 30)
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = LARGEST_PACKET_BYTES
        client.connect(broker.host, broker.port, self._keepalive_s, clean_start=True, properties=limits)
        self.costly = True
        return client

    def _network_loop(self, client: Client) -> None:
        try:
            while not self._disconnecting and client.loop() == MQTTErrorCode.MQTT_ERR_SUCCESS:
                pass
        finally:
            if sock := client.socket():
                sock.close()

    def _on_connect(
        self, client: Client, _data: object, _flags: object, reason: ReasonCode, limits: Properties | None
    ) -> None:
        if reason.is_failure:
            self.problem = f"The broker refused the connection: {reason}."
            return
        self.window = min(WINDOW, getattr(limits, "ReceiveMaximum", WINDOW))
        self._may_alias = getattr(limits, "TopicAliasMaximum", 0) > 0
        # Without retainAsPublished, a retained command that arrives live looks like any other. QoS 1 adds nothing to a
        # clean session, and with it mosquitto 2.0.11 stops delivering after a run of oversized messages.
        client.subscribe(topic(self._name, "command"), options=SubscribeOptions(qos=0, retainAsPublished=True))
        self._client = client
        self._wake.set()

    def _on_subscribe(self, _client: Client, _data: object, _number: int, reasons: list[ReasonCode], _: object) -> None:
        if reasons[0].is_failure:
            log.warning("The broker will pass on no commands: %s", reasons[0])

    def _on_publish(self, _client: Client, _data: object, number: int, reason: ReasonCode, _: object) -> None:
        self._heard_s = monotonic()
        self._answers.append((number, reason))
        self._wake.set()

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        self._on_command(bytes(message.payload), bool(message.retain))


def _alias() -> Properties:
    """Once the broker has accepted it, a number stands for the telemetry's topic, and saves 4 % of the link."""
    properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    properties.TopicAlias = 1
    return properties


def _explained(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"The broker's certificate is not trusted: {error.verify_message.rstrip('.')}."
    if isinstance(error, OSError):
        return f"The broker cannot be reached: {error.strerror or error}."
    if isinstance(error, InputError):
        return str(error)
    return f"The broker's answer made no sense ({type(error).__name__})."
