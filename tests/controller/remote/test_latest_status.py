import pytest

from controller.core.alarms.catalogue import ALARMS
from controller.remote.latest_status import clinic_at
from controller.remote.store import open_store
from tests.controller.remote.messages import NOW, event, status, telemetry, will

YEAR = 365 * 86_400


@pytest.fixture
def after(tmp_path):
    """Return the clinic after those messages, as a restarted receiver sees it."""

    def after(*messages, now=NOW):
        with open_store(tmp_path / "remote.db") as store:
            store.add(messages)
        with open_store(tmp_path / "remote.db") as store:
            return clinic_at(store.latest_by_site["a"], now)

    return after


RIGHT = {"soc": 99}
ORDERS = {
    "backlog after the newest": [telemetry(9, **RIGHT), telemetry(1, NOW - 480), telemetry(2, NOW - 420)],
    "backlog dated later than the newest": [telemetry(9, NOW - 600, **RIGHT), telemetry(1)],
    "telemetry from before the status": [status(**RIGHT), telemetry(9, NOW - 30)],
    "telemetry from after the status": [status(NOW - 30), telemetry(9, **RIGHT)],
    "a new epoch": [telemetry(900, NOW - 60, epoch="old"), telemetry(1, epoch="new", **RIGHT)],
    "an old epoch's backlog": [telemetry(1, epoch="new", **RIGHT), telemetry(900, NOW - 600, epoch="old")],
    "a clock that was years ahead": [status(NOW + YEAR), telemetry(1, **RIGHT)],
    "a clock set back": [telemetry(1), telemetry(2, NOW - YEAR, **RIGHT)],
    "a clock known to be wrong": [status(), telemetry(1, NOW - YEAR, synchronised=False, **RIGHT)],
    "a clock that lies": [status(), telemetry(1, NOW - YEAR, at=NOW + 120, **RIGHT)],
    "a status by a clock set back": [telemetry(1), status(NOW - YEAR, **RIGHT)],
    "a restored card": [telemetry(1, NOW - 900), telemetry(2, NOW - 840), telemetry(1, **RIGHT)],
    "a resend": [telemetry(1, NOW - 60), telemetry(2, **RIGHT), telemetry(1, NOW - 60)],
    "the same status, retained": [status(0), telemetry(1, 0, **RIGHT), status(0, retained=True)],
    "an older status, retained": [telemetry(1, **RIGHT), status(NOW - 600, retained=True)],
    "a newer status, retained": [telemetry(1, NOW - 600), status(retained=True, **RIGHT)],
    "a will": [status(**RIGHT), will()],
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_latest_status_is_shown(after, order):
    assert after(*ORDERS[order]).readings == {"battery_soc_pct": 99}


def test_three_missed_reports_are_silence_by_our_own_clock(after):
    assert not after(status(NOW - YEAR, interval_s=600), now=NOW + 1800).silent
    assert after(now=NOW + 1811).silent
    assert after(now=NOW - YEAR).silent
    assert not after(event(1, at=NOW + 1811), now=NOW + 1811).silent


def test_a_will_is_silence_until_the_clinic_speaks(after):
    clinic = after(status(), will(at=NOW + 90), now=NOW + 90)
    assert (clinic.silent, clinic.heard_s) == (True, NOW)
    assert not after(status(at=NOW + 99), now=NOW + 99).silent


def test_a_retained_status_is_no_sign_of_life(after):
    clinic = after(status(retained=True, mode=4))
    assert (clinic.silent, clinic.heard_s, clinic.mode) == (True, None, 4)
    clinic = after(telemetry(1), status(NOW + 5, at=NOW + 900, retained=True), now=NOW + 900)
    assert (clinic.silent, clinic.heard_s) == (True, NOW)


def test_telemetry_raises_and_clears_alarms_and_keeps_their_words(after):
    worded = {"code": "x", "severity": "info", "message": "Look.", "acknowledged": True}
    after(status(mode=3, reason="Night.", alarms=[worded]))
    clinic = after(telemetry(1, mode=3, alarms=["x", "unheard_of", "power_running_out"], run_hours=7))
    assert [alarm.code for alarm in clinic.alarms] == ["power_running_out", "unheard_of", "x"]
    assert ALARMS["power_running_out"].problem in clinic.alarms[0].message
    assert (clinic.alarms[2].message, clinic.reason) == ("Look.", "Night.")
    assert after(status(mode=3, reason="Night.")).run_hours == 7
    clinic = after(telemetry(2, mode=4))
    assert (clinic.alarms, clinic.reason) == ((), "")


def test_an_estimate_stays_marked_through_later_telemetry(after):
    assert after(status(estimated=["fuel_pct"]), telemetry(1)).estimated == ("fuel_pct",)
