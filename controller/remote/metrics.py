"""The receiver's Prometheus metrics: each clinic's plant, and the receiver's own health."""

from controller.remote.fleet import Clinic, Fleet
from controller.telemetry.metrics import PLANT, Figure, Plant, Scrape

CONNECTED = Figure("receiver_connected", "1 if the receiver is connected to the broker")
MESSAGES = Figure("receiver_messages_total", "Messages received, by what became of them")
HEARD = Figure("last_heard_timestamp_seconds", "When the clinic's last message came, by the receiver's clock")
MISSING = Figure("missing_records", "Records that the clinic's numbering shows, but that have not come")


def fleet_metrics(fleet: Fleet) -> bytes:
    scrape, connected = Scrape(), fleet.connected()
    scrape.add(CONNECTED, connected)
    for outcome, count in fleet.counts().items():
        scrape.add(MESSAGES, count, outcome=outcome)
    for clinic in fleet.clinics():
        scrape.add(HEARD, clinic.heard_s, site=clinic.name)
        scrape.add(MISSING, clinic.missing, site=clinic.name)
        if connected:  # without the broker, the receiver cannot tell which clinics are silent
            scrape.add_plant(_plant(clinic), PLANT)
    return scrape.text()


def _plant(clinic: Clinic) -> Plant:
    if clinic.silent:
        return Plant(clinic.name, {"up": 0})
    figures = clinic.readings | {
        "up": 1,
        "mode": clinic.mode,
        "critical_hours_left": clinic.critical_hours_left,
        "fuel_days_left": clinic.fuel_days_left,
        "run_hours": clinic.run_hours,
        "grid_usable": clinic.grid_usable,
    }
    return Plant(clinic.name, figures, clinic.generator, clinic.alarms, clinic.source)
