"""Asking a running daemon for its status."""

import json
from http.client import HTTPConnection, HTTPException

from controller.config.site_file import parse_listen
from controller.status import Document

ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "*": "127.0.0.1", "::": "::1"}


def fetch_status(listen: str, timeout_s: float = 5) -> Document | None:
    """Return None if no daemon answers."""
    host, port = parse_listen(listen)
    try:
        connection = HTTPConnection(ANY_ADDRESS.get(host, host), port, timeout=timeout_s)
        try:
            connection.request("GET", "/api/status")
            document = json.load(connection.getresponse())
        finally:
            connection.close()
    except (OSError, HTTPException, ValueError):
        return None
    return document if isinstance(document, dict) and "readings" in document else None
