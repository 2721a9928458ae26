import json
import re
from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.remote.metrics import fleet_metrics
from controller.runtime.daemon import Daemon
from controller.runtime.status import status
from controller.telemetry.metrics import clinic_metrics
from drivers.readings import READINGS
from tests.controller.remote.test_metrics import AWKWARD, KNOWING, StillFleet, promtool, samples
from tests.support import ROOT
from tests.support.rigs import Rig

CONFIG = ROOT / "config"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with ExitStack() as stack:
        rig = Rig(tmp_path_factory.mktemp("metrics"), stack, ())
        rig.start()
        yield rig


@pytest.fixture(scope="module")
def real(rig):
    return rig.run(1)


@pytest.fixture(scope="module")
def full(real):
    """The status of a clinic that knows everything."""
    return real | {
        "readings": dict.fromkeys(READINGS, 1.0),
        "critical_hours_left": 2.5,
        "generator": real["generator"] | {"state": "loaded", "fuel_days_left": 2, "run_hours": 0.5},
        "alarms": [{"code": "fuel_low", "severity": "warning", "message": "Order diesel.", "acknowledged": False}],
        "link": {"connected": False, "backlog": 12, "dropped": 3, "problem": "refused"},
    }


def test_promtool_has_no_complaint(real, full):
    for document in real, full, full | {"site": AWKWARD}:
        assert promtool("check", "metrics", text=clinic_metrics(document)) == ""


def test_a_real_daemon_exports_what_it_knows_and_nothing_else(real):
    found = samples(clinic_metrics(real))
    assert found["battery_volts", "bench"] == real["readings"]["battery_v"] > 40
    assert found["mode", "bench"] == real["mode"]
    assert found["up", "bench"] == found["device_up", "gx", "bench"] == found["circuit_on", "fans", "bench"] == 1
    assert real["readings"]["wind_kw"] is None
    assert {("wind_watts", "bench"), ("link_connected", "bench")}.isdisjoint(found)


def test_before_the_first_tick_nothing_is_known(rig):
    assert samples(clinic_metrics(status(Daemon(rig.installation, rig.clock)))) == {("up", "bench"): 0}


def test_units_are_base_units(full):
    readings = {"pv_kw": 1.234, "load_kw": 0.0, "battery_soc_pct": 57, "battery_a": -8.5, "fridge_temp_c": 4.2}
    expected = {
        "pv_watts": 1234,
        "load_watts": 0,
        "battery_soc_ratio": 0.57,
        "battery_amperes": -8.5,
        "fridge_temperature_celsius": 4.2,
        "critical_left_seconds": 9000,
        "fuel_left_seconds": 172800,
        "generator_run_seconds_total": 1800,
        "link_connected": 0,
        "outbox_records": 12,
        "outbox_dropped_records_total": 3,
    }
    found = samples(clinic_metrics(full | {"readings": readings}))
    assert {name: found[name, "bench"] for name in expected} == expected
    assert found["alarm", "fuel_low", "warning", "bench"] == found["generator_state", "bench", "loaded"] == 1


@pytest.mark.parametrize("state", ["unknown", "absent"])
def test_a_generator_that_is_not_seen_has_no_state(full, state):
    assert b"clinicgrid_generator_state" not in clinic_metrics(full | {"generator": {"state": state}})


@given(name=st.text(min_size=1) | st.just(AWKWARD))
def test_names_stay_text(real, name):
    named = {"site": name, "devices": {name: {"problem": "silent"}}, "loads": [{"name": name, "on": False}]}
    found = samples(clinic_metrics(real | named))
    assert (found["up", name], found["device_up", name, name], found["circuit_on", name, name]) == (1, 0, 0)


def test_the_rules_pass_their_tests():
    assert "SUCCESS" in promtool("check", "config", CONFIG / "prometheus/prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", CONFIG / "prometheus/alerts.test.yml")


def test_each_rule_is_tested_firing_and_not():
    alerts = re.findall(r"- alert: (\w+)", (CONFIG / "prometheus/alerts.yml").read_text())
    tests = (CONFIG / "prometheus/alerts.test.yml").read_text()
    assert alerts
    assert set(alerts) == set(re.findall(r"- alertname: (\w+)", tests))
    assert set(alerts) == set(re.findall(r"- \{ alertname: (\w+), eval_time: \w+ \}", tests))


def test_the_dashboards_expressions_parse(tmp_path):
    panels = json.loads((CONFIG / "grafana/clinicgrid.json").read_text())["panels"]
    targets = [target for panel in panels if panel["type"] != "row" for target in panel["targets"]]
    rules = [{"record": f"panel:{index}", "expr": target["expr"]} for index, target in enumerate(targets)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    assert rules
    assert f"SUCCESS: {len(rules)} rules found" in promtool("check", "rules", tmp_path / "rules.yml")


def test_the_rules_and_the_dashboard_use_only_what_is_exported(full):
    at_clinic = {name for name, *_ in samples(clinic_metrics(full))}
    at_receiver = {name for name, *_ in samples(fleet_metrics(StillFleet(KNOWING)))}
    assert named_in(CONFIG / "prometheus/alerts.yml") <= at_clinic | at_receiver
    assert named_in(CONFIG / "grafana/clinicgrid.json") <= at_clinic & at_receiver
    own = {"receiver_connected", "receiver_messages_total", "last_heard_timestamp_seconds", "missing_records"}
    assert at_receiver - at_clinic == own


def named_in(path):
    names = set(re.findall(r"clinicgrid_(\w+)", path.read_text()))
    assert names
    return names
