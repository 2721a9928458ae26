"""Passwords, keys and PINs live in files of their own, so that a site file can be shown and copied."""

from pathlib import Path

from drivers.files import InputError, read_text

LARGEST_BYTES = 4096
SHORTEST_PIN = 4
SHORTEST_KEY = 16


def read_secret(path: Path, shortest: int = 1) -> str:
    """Return the file's one line. No message repeats any of it."""
    secret = read_text(path, LARGEST_BYTES).strip()
    if len(secret) < shortest or "\n" in secret:
        raise InputError(f"{path} must hold one line of at least {shortest} characters. Correct it.")
    return secret
