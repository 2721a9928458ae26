"""The address of an MQTT broker."""

from urllib.parse import unquote, urlsplit

from msgspec import Struct

from drivers.files import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}
LONGEST_URL = 2000


class Broker(Struct, frozen=True):
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = None

    def __repr__(self) -> str:
        """Leave the credentials out, so that a broker can be logged and shown."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    """Read mqtt:// or mqtts://[user:password@]host[:port]. No message repeats any of it."""
    # The credentials are cut off first, as people leave a password's / ? # and @ unescaped.
    scheme, _, rest = url.strip().partition("://")
    credentials, _, address = rest.rpartition("@")
    username, _, password = credentials.partition(":")
    scheme = scheme.lower()
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname or "", PORTS[scheme] if parts.port is None else parts.port
        host.encode("idna")
        plain = address.removesuffix("/") == parts.netloc and address.isprintable() and " " not in address
        sound = bool(host and port and plain) and len(url) <= LONGEST_URL
    except (KeyError, ValueError):
        sound = False
    if not sound:
        raise InputError(
            'the broker\'s address cannot be read. Write it like "mqtts://broker.example.org:8883",'
            ' or with "mqtt://" for no TLS.'
        )
    return Broker(host, port, scheme == "mqtts", unquote(username) or None, unquote(password) or None)
