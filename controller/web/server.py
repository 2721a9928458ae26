"""The daemon's HTTP server. It runs beside the tick, which never waits for it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server

from controller.config.site_file import parse_listen

log = logging.getLogger(__name__)


@contextmanager
def serving(app: Flask, listen: str) -> Iterator[str | None]:
    """Serve the app and yield its URL, or None if the address cannot be used. Control goes on without it."""
    host, port = parse_listen(listen)
    sockets: dict[int, Any] = {}
    try:
        server = create_server(app, map=sockets, host=host, port=port, threads=4, max_request_body_size=4096)
    except (OSError, ValueError) as error:
        log.error("Cannot listen on %s (%s). Control goes on without the page; change web.listen.", listen, error)
        yield None
        return
    thread = Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield f"http://{host}:{getattr(server, 'effective_port', port)}"
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        # Sockets must be closed by the thread that waits on them.
        waker = next(each for each in list(sockets.values()) if hasattr(each, "pull_trigger"))
        waker.pull_trigger(lambda: wasyncore.close_all(sockets))
        thread.join(timeout=2)
