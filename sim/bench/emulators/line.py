"""An emulated serial line: a pty, and a link to it where the site file expects the port."""

import os
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from drivers.files import InputError

_FIX = "give the bench a path of its own, such as serial://bench/tty0"


@contextmanager
def serial_line(path: Path) -> Iterator[int]:
    """Yield the file descriptor of the device's end of the line."""
    with ExitStack() as stack:
        try:
            _make_room(path)
            device_end, port_end = os.openpty()
            stack.callback(os.close, device_end)
            stack.callback(os.close, port_end)  # held open, so that the line outlives each client
            tty.setraw(port_end)
            os.set_blocking(device_end, False)
            port = Path(os.ttyname(port_end))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(port)
        except OSError as error:
            raise InputError(f"{path}: cannot put a serial port here ({error.strerror}); {_FIX}") from None
        stack.callback(_remove_link, path, port)
        yield device_end


def _make_room(path: Path) -> None:
    folder = Path(os.path.realpath(path.parent))
    if folder.is_relative_to("/dev") and not folder.is_relative_to("/dev/shm"):
        raise InputError(f"{path}: this is the place of a real device; {_FIX}")
    if path.is_symlink() and path.readlink().parent == Path("/dev/pts"):
        # Pty numbers are reused: one that is younger than the link is not the one it was made for.
        if path.exists() and path.stat().st_ctime_ns <= path.lstat().st_mtime_ns:
            raise InputError(f"{path}: another emulator is serving this port; stop it, or {_FIX}")
        path.unlink()
    elif os.path.lexists(path):
        raise InputError(f"{path}: something else is already there; {_FIX}")


def _remove_link(path: Path, port: Path) -> None:
    if path.is_symlink() and path.readlink() == port:
        path.unlink()
