import subprocess
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from controller.remote.fleet import Clinic
from controller.remote.metrics import fleet_metrics
from controller.telemetry.mqtt.messages import Alarm
from drivers.readings import READINGS
from sim.bench.demo import free_ports
from tests.support.bench import clinicgrid, eventually
from tests.support.broker import Mosquitto, program
from tests.support.rigs import Live

KNOWING = Clinic(
    name="Ife",
    heard_s=1_767_225_600,
    silent=False,
    mode=4,
    generator="loaded",
    readings=dict.fromkeys(READINGS, 1.0),
    critical_hours_left=2,
    fuel_days_left=3,
    run_hours=4,
    alarms=(Alarm("fuel_low", "warning", "Order diesel."),),
    missing=5,
)
AWKWARD = 'St "Mary\\\'s"\n} 1 <b>Ìfẹ̀'


def promtool(*arguments, text=None):
    """Return what promtool prints, which must be no complaint."""
    done = subprocess.run([program("promtool"), *arguments], input=text, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    return (done.stdout + done.stderr).decode()


def samples(text):
    """Return each value, by its metric's name without the prefix and then its labels' values."""
    found = [sample for family in text_string_to_metric_families(text.decode()) for sample in family.samples]
    values = {
        (each.name.removeprefix("clinicgrid_"), *(value for _, value in sorted(each.labels.items()))): each.value
        for each in found
    }
    assert len(values) == len(found), "a series appears twice"
    return values


class StillFleet:
    def __init__(self, *clinics, connected=True):
        self.clinics, self.connected = lambda: list(clinics), lambda: connected

    def counts(self):
        return {"stored": 9, "duplicate": 2, "malformed": 1, "oversized": 0}


def about(site, fleet):
    return {name: value for (name, *labels), value in samples(fleet_metrics(fleet)).items() if site in labels}


def test_promtool_has_no_complaint():
    odd = replace(KNOWING, name=AWKWARD, generator=AWKWARD, alarms=(Alarm(AWKWARD, AWKWARD, ""),))
    for fleet in StillFleet(), StillFleet(KNOWING, odd, Clinic(name="Oyo", heard_s=None, silent=True)):
        assert promtool("check", "metrics", text=fleet_metrics(fleet)) == ""
    assert samples(fleet_metrics(fleet))["alarm", AWKWARD, AWKWARD, AWKWARD] == 1


def test_each_clinic_has_its_own_samples():
    fleet = StillFleet(KNOWING, Clinic(name="Oyo", heard_s=None, silent=False, readings={"pv_kw": 2, "wind_kw": None}))
    assert about("Oyo", fleet) == {"up": 1, "pv_watts": 2000, "missing_records": 0}
    expected = {"pv_watts": 1000, "mode": 4, "critical_left_seconds": 7200, "generator_run_seconds_total": 14400}
    assert expected.items() < about("Ife", fleet).items()
    assert samples(fleet_metrics(fleet))["receiver_messages_total", "duplicate"] == 2


def test_a_silent_clinic_has_no_readings():
    found = about("Ife", StillFleet(replace(KNOWING, silent=True)))
    assert found == {"up": 0, "last_heard_timestamp_seconds": 1_767_225_600, "missing_records": 5}


def test_a_disconnected_receiver_exports_no_plant():
    fleet = StillFleet(KNOWING, connected=False)
    assert set(about("Ife", fleet)) == {"last_heard_timestamp_seconds", "missing_records"}
    assert samples(fleet_metrics(fleet))["receiver_connected",] == 0


def test_one_clinics_nonsense_spoils_no_scrape():
    readings = {"made up{": 1, "pv_kw": 1e308, "up": 0, "mode": 9}
    alarms = (Alarm("blind", "critical", "One"), Alarm("blind", "critical", "Two"))
    fleet = StillFleet(Clinic(name="Oyo", heard_s=None, silent=False, readings=readings, alarms=alarms))
    assert about("Oyo", fleet) == {"up": 1, "alarm": 1, "missing_records": 0}


def scrape(url):
    try:
        with build_opener(ProxyHandler({})).open(f"{url}/metrics", timeout=10) as response:
            return response.read()
    except OSError:
        return b""


def test_a_real_clinic_and_its_receiver_agree_until_it_dies(tmp_path):
    listen, volts = f"127.0.0.1:{free_ports(1)[0]}", ("battery_volts", "bench")
    receiver = f"http://{listen}"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        stack.enter_context(clinicgrid("remote", "--broker", broker.url, "--listen", listen, cwd=tmp_path))
        clinic = Live(tmp_path, stack, [("[web]", f'[mqtt]\nbroker = "{broker.url}"\ninterval_s = 2\n\n[web]')])
        clinic.start()
        eventually(lambda: volts in samples(scrape(receiver)))
        near, far = scrape(clinic.url), scrape(receiver)
        assert promtool("check", "metrics", text=near) == promtool("check", "metrics", text=far) == ""
        assert abs(samples(near)[volts] - samples(far)[volts]) < 0.1
        clinic.kill()
        eventually(lambda: samples(scrape(receiver)).get(("up", "bench")) == 0)
        assert volts not in samples(scrape(receiver))
