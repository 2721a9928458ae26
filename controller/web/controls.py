"""Commands from the page. Each needs the PIN and a form that this daemon issued. Each form works only once."""

import hmac
import logging
import secrets
from collections.abc import Mapping
from math import ceil
from threading import Lock

import msgspec
from msgspec import Struct

from controller.core.operator import OperatorCommand, Refused
from controller.runtime.daemon import Daemon
from controller.web.words import counted

log = logging.getLogger(__name__)

FREE_TRIES = 5
FIRST_WAIT_S = 300  # doubles with each further wrong PIN
LONGEST_WAIT_S = 3600
REMEMBERED_FORMS = 200


class Outcome(Struct, frozen=True):
    done: bool
    message: str


class Controls:
    def __init__(self, daemon: Daemon, pin: str) -> None:
        self._daemon, self._pin, self._key = daemon, pin, secrets.token_bytes(32)
        self._outcomes: dict[str, Outcome] = {}
        # One count for all phones: whoever is guessing can change address at will.
        self._wrong, self._barred_until_s = 0, float("-inf")
        self._lock = Lock()

    def new_token(self) -> str:
        return self._signed(secrets.token_hex(8))

    def issued(self, token: str) -> bool:
        return _same(token, self._signed(token.partition("-")[0]))

    def outcome(self, token: str) -> Outcome | None:
        return self._outcomes.get(token)

    def submit(self, token: str, form: Mapping[str, str]) -> None:
        """Carry out a form's command, unless it has been sent before, as by a double tap."""
        with self._lock:
            if token in self._outcomes:
                return
            try:
                self._check_pin(form.get("pin", "").strip())
                self._outcomes[token] = Outcome(True, self._daemon.execute(_command(form)))
            except Refused as refusal:
                self._outcomes[token] = Outcome(False, str(refusal))
            if len(self._outcomes) > REMEMBERED_FORMS:
                del self._outcomes[next(iter(self._outcomes))]

    def _signed(self, nonce: str) -> str:
        return f"{nonce}-{hmac.digest(self._key, nonce.encode(), 'sha256')[:16].hex()}"

    def _check_pin(self, pin: str) -> None:
        now_s = self._daemon.clock.monotonic_s()
        if now_s >= self._barred_until_s:
            if _same(pin, self._pin):
                self._wrong = 0
                return
            self._wrong += 1
            log.warning("A wrong PIN was given on the page (%d in a row).", self._wrong)
            if self._wrong < FREE_TRIES:
                raise Refused(f"Wrong PIN. {counted(FREE_TRIES - self._wrong, 'attempt')} left.")
            self._barred_until_s = now_s + min(FIRST_WAIT_S << self._wrong - FREE_TRIES, LONGEST_WAIT_S)
        minutes = ceil(round(self._barred_until_s - now_s, 3) / 60)
        raise Refused(f"Too many wrong PINs. Try again in {counted(minutes, 'minute')}.")


def _command(form: Mapping[str, str]) -> OperatorCommand:
    action = form.get("action", "")
    fields = {"action": action}
    if action in ("start", "stop") and "duration_s" in form:
        fields["duration_s"] = form["duration_s"]
    if action == "refuelled" and (litres := form.get("litres", "").strip()):
        fields["litres"] = litres.lstrip("0") if litres.isdigit() else litres
    try:
        return msgspec.convert(fields, OperatorCommand, strict=False)
    except msgspec.ValidationError:
        raise Refused("Choose what to do, and give any time or litres as a number above zero.") from None


def _same(given: str, right: str) -> bool:
    return hmac.compare_digest(given.encode(), right.encode())
