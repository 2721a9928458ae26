import re

from hypothesis import given, settings
from hypothesis import strategies as st

from controller.remote.pages import create_fleet_app
from controller.telemetry.mqtt.messages import Alarm
from tests.controller.web.standins import ListedFleet, clinic


def client(*clinics):
    return create_fleet_app(ListedFleet(list(clinics))).test_client()


def names(page):
    return re.findall(r'href="/clinic\?name=.*?">(.*?)<', page.text)


def test_the_worst_come_first():
    ordered = [
        clinic("critical-and-silent", 1, "battery_hot", silent=True),
        clinic("critical", 30, "fridge_hot"),
        clinic("silent", 40, "fuel_low", silent=True),
        clinic("warned", 50, "fuel_low"),
        clinic("unread", None, readings={}),
        clinic("short", 0),
        clinic("long", 60, "service_due"),
        clinic("unloaded", None),
    ]
    web = client(*reversed(ordered))
    assert names(web.get("/")) == [each.name for each in ordered]
    assert "5 of 8 clinics need attention" in web.get("/").text
    listed = web.get("/api/clinics").json["clinics"]
    assert [each["name"] for each in listed] == [each.name for each in ordered]
    assert listed[-1]["critical_hours_left"] is None
    assert "critical-and-silent" in web.get("/metrics").text


def test_a_large_fleet_is_paged_and_searched():
    web = client(*(clinic(f"Post-{number}", number) for number in range(10_000)))
    assert names(web.get("/?page=nonsense")) == [f"Post-{number}" for number in range(50)]
    assert names(web.get("/?page=999"))[-1] == "Post-9999"
    assert names(web.get("/?q=post-999")) == ["Post-999", *(f"Post-999{digit}" for digit in range(10))]


def test_an_empty_fleet_and_an_unknown_clinic_are_said_so():
    assert "No clinic has reported yet" in client().get("/").text
    assert client().get("/clinic?name=nowhere").status_code == 404


def test_a_lost_broker_is_said_on_every_page():
    fleet = ListedFleet([clinic("a")])
    web = create_fleet_app(fleet).test_client()
    fleet.has_broker = False
    for address in ("/", "/clinic?name=a"):
        page = web.get(address).text
        assert "The receiver has lost the broker" in page
        assert "all right" not in page.lower()
    assert web.get("/api/clinics").json["connected"] is False


def test_a_silent_clinic_is_not_all_right():
    page = client(clinic("a", silent=True)).get("/clinic?name=a").text
    assert "This clinic is silent" in page
    assert "all right" not in page and "12 hours" not in page


def test_an_estimated_charge_says_so():
    assert "Battery, estimated" in client(clinic("a", estimated=("battery_soc_pct",))).get("/clinic?name=a").text
    assert "estimated" not in client(clinic("a")).get("/clinic?name=a").text


FIGURES = st.none() | st.floats(allow_nan=False, allow_infinity=False)
READINGS = st.sampled_from(
    ["pv_kw", "grid_kw", "battery_v", "battery_a", "battery_soc_pct", "fuel_pct", "fridge_temp_c"]
)
FLEET = ListedFleet([])
WEB = create_fleet_app(FLEET).test_client()


@settings(max_examples=40)
@given(st.text(), FIGURES, st.dictionaries(READINGS, FIGURES), st.text(), st.booleans())
def test_whatever_a_clinic_reports_can_be_shown(name, figure, readings, word, silent):
    odd = {"alarms": (Alarm(word, word, word),), "generator": word, "fuel_days_left": figure, "run_hours": figure}
    FLEET.listed = [clinic(name, figure, readings=readings, heard_s=figure, silent=silent, mode=None, **odd)]
    assert WEB.get("/").status_code == 200
    assert WEB.get("/clinic", query_string={"name": name}).status_code == 200
