import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.remote.message_validation import DEEPEST, LARGEST_BYTES, Dropped, validate_message
from controller.telemetry.mqtt.messages import topic
from tests.controller.remote.messages import NOW, record

TOPIC = "clinicgrid/a/telemetry"


def with_extra(text):
    return record(1)[:-1] + b', "extra": ' + text + b"}"


MALFORMED = {
    "empty": b"",
    "cut short": record(1)[:-3],
    "not an object": b"[1]",
    "not UTF-8": with_extra(b'"\xff"'),
    "half a surrogate": record(1, epoch="\ud800"),
    "no number": b'{"v": 1, "time": "2026-01-01T00:00:00Z"}',
    "negative number": record(-1),
    "number past 64 bits": record(2**63),
    "version 0": record(1, v=0),
    "no such date": record(1, time="2026-02-30T00:00:00Z"),
    "text for a reading": record(1, readings={"pv_kw": "1"}),
    "NaN": record(1, readings={"pv_kw": float("nan")}),
    "huge whole reading": record(1, readings={"pv_kw": 10**400}),
    "endless digits": with_extra(b"9" * 60_000),
    "infinite in an unknown field": with_extra(b"1e999"),
    "one level too deep": with_extra(b"[" * DEEPEST + b"]" * DEEPEST),
    "far too deep": with_extra(b"[" * 30_000 + b"]" * 30_000),
    "later version with a changed field": record(1, v=2, mode="diesel"),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_message_is_dropped(fault):
    with pytest.raises(Dropped, match="malformed"):
        validate_message(TOPIC, MALFORMED[fault], False, NOW)


@pytest.mark.parametrize("level", ["", "%61", "%FF", "a/b", "x" * 101])
def test_a_topic_that_no_clinic_would_use_is_dropped(level):
    with pytest.raises(Dropped, match="malformed"):
        validate_message(f"clinicgrid/{level}/telemetry", record(1), False, NOW)


def test_the_limits_are_exact():
    deep = with_extra(b"[" * (DEEPEST - 1) + b"]" * (DEEPEST - 1))
    assert validate_message(TOPIC, deep.ljust(LARGEST_BYTES), False, NOW).content.seq == 1
    with pytest.raises(Dropped, match="oversized"):
        validate_message(TOPIC, deep.ljust(LARGEST_BYTES + 1), False, NOW)


def test_a_later_version_is_kept_whole():
    payload = record(1, v=2, mode=3, water={"level_m": 2})
    message = validate_message(TOPIC, payload, False, NOW)
    assert (message.content.mode, message.payload) == (3, payload.decode())


@given(st.text(min_size=1, max_size=100))
def test_any_name_comes_back(name):
    assert validate_message(topic(name, "event"), record(1), False, NOW).site == name


@given(st.integers(0, 80), st.binary(min_size=1, max_size=3))
def test_a_damaged_message_is_dropped_or_read_as_sent(at, noise):
    sound = record(1, readings={"pv_kw": 1.5})
    payload = sound[:at] + noise + sound[at + 1 :]
    try:
        assert validate_message(TOPIC, payload, False, NOW).payload.encode() == payload
    except Dropped as outcome:
        assert str(outcome) == "malformed"
