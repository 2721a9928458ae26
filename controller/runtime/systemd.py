"""Tell systemd that the daemon is alive, in the protocol of sd_notify(3)."""

import os
import socket
from collections.abc import Mapping

# systemd drops a datagram of over 4,096 bytes, and with it the watchdog's feed.
MAX_STATUS_CHARS = 500


class Notifier:
    """Never blocks or raises, and does nothing outside systemd."""

    def __init__(self, environ: Mapping[str, str] = os.environ) -> None:
        address = environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._delivered_status: str | None = None

    def ticked(self, status: str) -> None:
        """Call after each completed tick and nowhere else, so that a hung loop starves the watchdog."""
        status = _one_line(status)
        lines = ["WATCHDOG=1"]
        if self._delivered_status is None:
            lines.insert(0, "READY=1")
        if status != self._delivered_status:
            lines.append(f"STATUS={status}")
        if self._send("\n".join(lines)):  # otherwise the next tick says it all again
            self._delivered_status = status

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        return True


def _one_line(text: str) -> str:
    """A status holds the user's names, and after a line break systemd would take them for a directive."""
    printable = "".join(char if char.isprintable() else " " for char in text[:MAX_STATUS_CHARS])
    return " ".join(printable.split())
