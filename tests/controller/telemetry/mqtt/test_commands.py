"""The command gate before a hand-wound daemon. Messages are made as the manual says, without our own code."""

import hmac
import json
import logging
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import count
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.operator import OperatorCommand
from controller.telemetry.mqtt import commands
from controller.telemetry.mqtt.commands import JUNK_BURST, JUNK_EVERY_S, CommandGate
from tests.support.bench import HandClock
from tests.support.rigs import Rig

KEY = "correct horse battery staple"


def mac(*lines, key=KEY):
    return hmac.new(key.encode(), "\n".join(lines).encode(), "sha256").hexdigest()


def message(sender, nonce="", command="", site="bench", key=KEY):
    signature = mac(f"clinicgrid/{site}/command", "1", sender, nonce, command, key=key)
    return json.dumps({"v": 1, "id": sender, "nonce": nonce, "order": command, "mac": signature}).encode()


class Clinic(Rig):
    ids = (f"id-{number}" for number in count())

    def start(self, observe=False):
        super().start(observe)
        self.gate = CommandGate(self.daemon, KEY)

    def ticking(self, call, *args):
        with ThreadPoolExecutor(1) as pool:
            answer = pool.submit(call, *args)
            while not wait([answer], 0.005).done:
                self.run(0)
        self.run(0)
        return answer.result()

    def send(self, payload, retained=False):
        ack = self.ticking(self.gate.handle, payload, retained)
        return ack and json.loads(ack)

    def signed(self, action="start", **more):
        """Take a challenge, and return the command that answers it."""
        sender = next(self.ids)
        return message(sender, self.send(message(sender))["nonce"], json.dumps({"action": action, **more}))

    def logged(self, code):
        return [event.message for event in self.events if event.code == code]

    def refuses(self, payload, why, retained=False):
        before = len(self.logged("command_refused")), self.logged("command")
        ack = self.send(payload, retained)
        assert not ack["ok"] and why in ack["message"]
        assert [why in line for line in self.logged("command_refused")[before[0] :]] == [True]
        assert self.logged("command") == before[1]
        return ack


@pytest.fixture
def clinic(tmp_path):
    with ExitStack() as stack:
        clinic = Clinic(tmp_path, stack, ())
        clinic.start()
        yield clinic


def lone_gate():
    """A gate whose daemon can take no command."""
    notes, clock = [], HandClock()
    daemon = SimpleNamespace(site=SimpleNamespace(site=SimpleNamespace(name="bench")), clock=clock, note=notes.append)
    return CommandGate(daemon, KEY), clock, notes


def test_a_signed_command_is_carried_out_logged_and_answered_with_a_signature(clinic):
    command = clinic.signed("start", duration_s=600)
    request, words = json.loads(command), "The generator will run for 10 min."
    signature = mac("clinicgrid/bench/ack", "1", request["mac"], "true", "", words)
    assert clinic.send(command) == {"v": 1, "id": request["id"], "ok": True, "message": words, "mac": signature}
    assert clinic.logged("command") == [f"Told start remotely: {words}"]
    assert "someone asked" in clinic.until("loaded")["reason"]


@pytest.mark.parametrize("key", [None, ""])
def test_commands_are_off_without_a_key(clinic, key):
    clinic.gate = CommandGate(clinic.daemon, key)
    assert clinic.refuses(message("me", key=""), "are off")["id"] == "me"


def test_a_retained_command_is_refused_and_spent(clinic, caplog):
    command = clinic.signed()
    with caplog.at_level(logging.INFO):
        clinic.refuses(command, "retained", retained=True)
    assert "It was retained" in caplog.text
    clinic.refuses(command, "replay")


def test_a_replay_is_refused_before_and_after_a_restart(clinic):
    challenge = message("me")
    command = message("me", clinic.send(challenge)["nonce"], '{"action": "lock"}')
    assert clinic.send(command)["ok"]
    assert "mac" not in clinic.refuses(command, "replay")  # or it could pass for the command's own answer
    clinic.kill()
    clinic.clock.now_s = 0.0  # both clocks are back where they were
    clinic.start()
    assert clinic.send(challenge)["ok"]
    clinic.refuses(command, "challenge is unknown")


def test_a_nonce_is_good_for_one_command_of_one_sender(clinic):
    nonce = clinic.send(message("me"))["nonce"]
    clinic.refuses(message("you", nonce, '{"action": "start"}'), "challenge is unknown")
    assert clinic.send(message("me", nonce, '{"action": "auto"}'))["ok"]
    clinic.refuses(message("me", nonce, '{"action": "start"}'), "challenge is unknown")


@pytest.mark.parametrize("step_s", [-1e9, -61, 0, 1e9])
def test_a_command_expires_whatever_the_wall_clock_does(clinic, step_s):
    late, prompt = clinic.signed(), clinic.signed("auto")
    clinic.clock.epoch_s += step_s
    clinic.clock.now_s += 50
    assert clinic.send(prompt)["ok"]
    clinic.clock.now_s += 11
    clinic.refuses(late, "expired")


def test_a_wrong_signature_is_refused_and_spoils_nothing(clinic):
    command = clinic.signed("auto")
    fields = [json.loads(command)[name] for name in ("id", "nonce", "order")]
    for wrong in message(*fields, key="other"), message(*fields, site="other"), command.replace(b"auto", b"lock"):
        assert "mac" not in clinic.refuses(wrong, "signature")
    assert clinic.send(command)["ok"]


def test_what_is_no_command_is_told_why(clinic):
    for payload, why, sender in [
        (b'{"command": "start"}', "not a signed command", None),
        (b'{"command": "start", "id": "mine"}', "not a signed command", "mine"),
        (b'{"v": 1, "id": "two\\nlines"}', "not a signed command", None),
        (b'{"v": 1, "id": "a", "order": "\xff"}', "not a signed command", "a"),
        (b'{"v": 1, "id": "a", "order": "{}"}', "signature is missing", "a"),
        (b'{"v": 2, "id": "a", "novelty": 1}', "only version 1", "a"),
        (b'{"a":' + b"[" * 1010, "not a signed command", None),
        (b"start", "not a signed command", None),
        (b"", "not a signed command", None),
        (bytes(1_000_000), "larger than 1024 bytes", None),
    ]:
        assert clinic.refuses(payload, why)["id"] == sender


def test_a_signed_command_must_still_make_sense(clinic):
    for command in clinic.signed("dance"), clinic.signed(duration_s=86401), clinic.signed(**{"two\nlines": 1}):
        assert clinic.refuses(command, "cannot be read")["message"].isprintable()


def test_the_clinics_lock_holds_against_a_remote_command(clinic):
    clinic.ticking(clinic.daemon.execute, OperatorCommand("lock"))
    assert clinic.refuses(clinic.signed("unlock"), "lifted only there")["mac"]


def test_an_observers_refusal_is_logged(clinic):
    clinic.kill()
    clinic.start(observe=True)
    clinic.refuses(clinic.signed(), "only observing")


@pytest.mark.parametrize("junk", [b"start", message("old"), message("me", key="other")])
def test_a_flood_is_rationed_and_keeps_no_one_out(clinic, junk):
    clinic.send(message("old"))
    command = clinic.signed()
    assert clinic.gate.is_genuine(command) and not clinic.gate.is_genuine(junk)
    assert sum(clinic.gate.handle(junk, False) is not None for _ in range(5000)) == JUNK_BURST
    assert clinic.send(command)["ok"] and clinic.send(clinic.signed("auto"))["ok"]
    assert len(clinic.logged("command_refused")) == JUNK_BURST
    clinic.clock.now_s += JUNK_EVERY_S
    assert clinic.send(junk) and not clinic.send(junk)
    assert clinic.logged("command_refused")[-1].endswith("in silence before it: 4980.")


def test_a_day_of_junk_is_answered_with_little():
    gate, clock, notes = lone_gate()
    acks = []
    for clock.now_s in range(0, 86400, 10):
        acks.append(gate.handle(message("x" * 64, key="other"), False) or b"")
    assert 100 < len(notes) <= 116
    assert sum(map(len, acks)) < 25_000


def test_a_command_stays_spent_when_its_signature_is_forgotten(clinic, monkeypatch):
    monkeypatch.setattr(commands, "REMEMBERED", 2)
    command = clinic.signed()
    assert clinic.send(command)["ok"]
    clinic.signed(), clinic.signed()
    clinic.refuses(command, "challenge is unknown")


FIELDS = st.dictionaries(st.sampled_from(["v", "id", "nonce", "order", "mac"]), st.just(1) | st.just("a") | st.text())


@given(st.binary() | FIELDS.map(lambda fields: json.dumps(fields).encode()), st.booleans())
def test_nothing_unsigned_gets_through(payload, retained):
    gate, _, notes = lone_gate()
    assert json.loads(gate.handle(payload, retained))["ok"] is False
    assert [note.message.isprintable() for note in notes] == [True]
