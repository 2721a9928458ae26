"""Carries `clinicgrid command` to the daemon over a local socket, which works even if the disk has failed."""

import logging
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

import msgspec
from msgspec import Struct

from controller.core.operator import OperatorCommand, Refused
from controller.runtime.daemon import Daemon
from controller.runtime.instance_lock import socket_name

log = logging.getLogger(__name__)

LARGEST_BYTES = 4096
PEER = struct.Struct("iII")  # SO_PEERCRED: process, user and group


class Answer(Struct, frozen=True):
    ok: bool
    message: str


@contextmanager
def serving_commands(daemon: Daemon, site_file: Path) -> Iterator[None]:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        try:
            server.bind(_address(site_file))
            server.listen()
        except OSError as error:
            log.error("`clinicgrid command` will not work: %s", error.strerror)
        else:
            Thread(target=_serve, args=(server, daemon), daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)


def send_command(site_file: Path, command: OperatorCommand) -> Answer:
    """Raises OSError if no daemon answers."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as client:
        client.settimeout(60)
        client.connect(_address(site_file))
        client.send(msgspec.json.encode(command))
        if not (reply := client.recv(LARGEST_BYTES)):
            raise ConnectionResetError
        return msgspec.json.decode(reply, type=Answer)


def _serve(server: socket.socket, daemon: Daemon) -> None:
    with suppress(OSError):  # the server has been shut down
        while True:
            client, _ = server.accept()
            with client, suppress(OSError):
                client.settimeout(2)
                client.send(msgspec.json.encode(_answer(client, daemon)))


def _answer(client: socket.socket, daemon: Daemon) -> Answer:
    request = client.recv(LARGEST_BYTES)
    _, user, _ = PEER.unpack(client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, PEER.size))
    if user not in (0, os.geteuid()):
        return Answer(False, "Only root and the daemon's own user may give commands. Run this with sudo.")
    try:
        return Answer(True, daemon.execute(msgspec.json.decode(request, type=OperatorCommand)))
    except (Refused, ValueError, msgspec.DecodeError) as refusal:
        return Answer(False, str(refusal))


def _address(site_file: Path) -> str:
    # Every release uses this name, so that a command reaches a daemon of another release.
    return socket_name(f"orders for {os.path.realpath(site_file)}")
