"""Home Assistant is not here, so Jinja renders the templates, given the two functions of its own that they use."""

import json
import re
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.config.renewables import Pv, Wind
from controller.config.site import Battery, Generator, Inverter, Mqtt, Place, Site
from controller.telemetry.mqtt.discovery import discovery
from controller.telemetry.mqtt.messages import Alarm, Status, Telemetry, topic
from controller.telemetry.mqtt.reports import SENT

NOW = datetime(2026, 1, 1, 12, tzinfo=UTC)
WILL = Status(v=1, online=False)


def site(name="Ife", **parts):
    return Site(Place(name), Battery(12), Inverter(5), mqtt=Mqtt("mqtt://127.0.0.1"), **parts)


def entities(site):
    return {where.split("/")[3]: json.loads(payload) for where, payload in discovery(site)}


ENTITIES = entities(site(pv=Pv(3), generator=Generator(5)))


def as_timestamp(time):
    return (datetime.fromisoformat(time) if isinstance(time, str) else time).timestamp()


def shown(key, message, template="value_template"):
    channel = "status" if isinstance(message, Status) else "telemetry"
    assert ENTITIES[key]["state_topic" if template == "value_template" else "availability_topic"] == topic(
        "Ife", channel
    )
    jinja = ImmutableSandboxedEnvironment(undefined=StrictUndefined).from_string(ENTITIES[key][template])
    return jinja.render(value_json=json.loads(msgspec.json.encode(message)), now=lambda: NOW, as_timestamp=as_timestamp)


def telemetry(age_s):
    readings = {"pv_kw": 1.5, "load_kw": 0.0, "battery_v": None}
    return Telemetry(
        v=1, seq=1, time=NOW - timedelta(seconds=age_s), generator="loaded", readings=readings, run_hours=7.5
    )


def test_fresh_telemetry_shows_and_unknown_is_not_zero():
    expected = {"pv_kw": "1.5", "load_kw": "0.0", "generator": "loaded", "run_hours": "7.5"}
    expected |= dict.fromkeys(["battery_v", "fuel_pct", "fuel_days_left"], "None")
    assert {key: shown(key, telemetry(2)) for key in expected} == expected
    assert shown("pv_kw", Telemetry(v=1, seq=1, time=NOW)) == "None"


@pytest.mark.parametrize("age_s", [60, 30 * 86400, -3600])
def test_a_backlog_does_not_show_as_the_present(age_s):
    assert {shown(key, telemetry(age_s)) for key in ENTITIES.keys() - {"mode", "problem"}} == {"None"}


def test_values_expire_after_three_missed_reports():
    assert 180 < ENTITIES["pv_kw"]["expire_after"] <= 240


@pytest.mark.parametrize(
    ("severities", "problem"), [([], "OFF"), (["info"], "OFF"), (["warning"], "ON"), (["critical", "info"], "ON")]
)
def test_mode_and_problem_follow_the_status(severities, problem):
    status = Status(v=1, online=True, mode=3, alarms=tuple(Alarm("code", each, "") for each in severities))
    assert (shown("mode", status), shown("problem", status)) == ("3", problem)


def test_the_will_makes_everything_unavailable():
    assert {shown(key, WILL, "availability_template") for key in ENTITIES} == {"offline"}
    assert {shown(key, Status(v=1, online=True), "availability_template") for key in ENTITIES} == {"online"}
    assert shown("mode", WILL) == "None"


def test_each_reading_that_is_sent_has_an_entity():
    assert set(SENT) < entities(site(pv=Pv(3), wind=Wind(2), generator=Generator(5))).keys()


def test_parts_that_a_site_lacks_have_no_entity():
    assert "wind_kw" not in ENTITIES
    lacking = {"pv_kw", "generator", "generator_kw", "fuel_pct", "fuel_days_left", "run_hours"}
    assert ENTITIES.keys() - entities(site()).keys() == lacking


@given(st.text(min_size=1, max_size=99) | st.just("a/b + #{{ 1 }}"))
def test_any_name_gives_valid_topics_of_its_own(name):
    messages = discovery(site(name + " ")) + discovery(site(name + "/"))
    configs = [json.loads(payload) for _, payload in messages]
    assert len({where for where, _ in messages}) == len({each["unique_id"] for each in configs}) == len(messages)
    assert all(re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", where, re.ASCII) for where, _ in messages)
    assert configs[0]["device"]["name"] == name + " "
    assert configs[0]["state_topic"] == topic(name + " ", "status")
