"""The daemon's HTTP server. It runs beside the tick, which never waits for it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server
from waitress.task import ThreadedTaskDispatcher

from controller.config.site_file import parse_listen
from controller.runtime.clock import Clock
from controller.runtime.supervisor import CannotStart, Supervisor

THREADS = 4


@contextmanager
def listening(app: Flask, listen: str, supervisor: Supervisor) -> Iterator[str]:
    """Serve the app and yield its URL. Raises CannotStart."""
    host, port = parse_listen(listen)
    sockets: dict[int, Any] = {}
    workers = ThreadedTaskDispatcher()  # its threads start only with the port open, or each failed try would add more
    try:
        server = create_server(app, map=sockets, _dispatcher=workers, host=host, port=port, max_request_body_size=4096)
    except (OSError, ValueError) as error:
        wasyncore.close_all(sockets)
        raise CannotStart(f"cannot listen on {listen} ({getattr(error, 'strerror', None) or error})") from None
    workers.set_thread_count(THREADS)
    loop = supervisor.start("the web server", lambda: wasyncore.loop(timeout=1, map=sockets))
    try:
        yield f"http://{host}:{getattr(server, 'effective_port', port)}"
    finally:
        workers.shutdown(timeout=1)
        # Sockets must be closed by the thread that waits on them.
        waker = next(each for each in list(sockets.values()) if hasattr(each, "pull_trigger"))
        waker.pull_trigger(lambda: wasyncore.close_all(sockets))
        loop.finish(2)


@contextmanager
def serving(app: Flask, listen: str) -> Iterator[str | None]:
    """Serve an app that has no daemon. Yield its URL, or None if the address cannot be used."""
    with ExitStack() as stack:
        try:
            url = stack.enter_context(listening(app, listen, Supervisor(Clock())))
        except CannotStart:
            url = None
        yield url
