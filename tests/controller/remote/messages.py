"""Messages as a clinic would send them."""

import json
from datetime import UTC, datetime

from controller.remote.message_validation import validate_message
from controller.telemetry.mqtt.messages import topic

NOW = 1_767_225_600


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def record(seq, time_s=NOW, **fields):
    return json.dumps({"v": 1, "seq": seq, "time": stamp(time_s), **fields}).encode()


def telemetry(seq, time_s=NOW, *, soc=50, site="a", at=NOW, **fields):
    payload = record(seq, time_s, readings={"battery_soc_pct": soc}, **fields)
    return validate_message(topic(site, "telemetry"), payload, False, at)


def event(seq, time_s=NOW, *, site="a", at=NOW, **fields):
    return validate_message(topic(site, "event"), record(seq, time_s, **fields), False, at)


def status(time_s=NOW, *, soc=50, site="a", at=NOW, retained=False, **fields):
    document = {"v": 1, "online": True, "time": stamp(time_s), "readings": {"battery_soc_pct": soc}, **fields}
    return validate_message(topic(site, "status"), json.dumps(document).encode(), retained, at)


def will(*, site="a", at=NOW, retained=False):
    return validate_message(topic(site, "status"), b'{"v": 1, "online": false}', retained, at)
