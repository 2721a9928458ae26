"""The single failures that can darken the clinic or pass silently, and what removes each."""

from fnmatch import fnmatch

from msgspec import Struct

from tests.sweep.trial import Outcome


class Excepted(Struct, frozen=True):
    patterns: tuple[str, ...]  # each matches "part/way"
    failure: str
    cure: str


DARK = (
    Excepted(
        ("inverter_off/*",),
        "The inverter dies",
        "A manual bypass from the generator, a second inverter, or a solar direct-drive fridge",
    ),
    Excepted(
        ("bms_blocks_discharge/*",),
        "The BMS opens its discharge switch. It is dark for some minutes whenever the generator has to start",
        "Two packs, each with its own BMS. Let the controller read the BMS",
    ),
    Excepted(
        ("daemon_killed/*", "waveshare-relay/silent", "r421a08/silent", "generator_run/stuck off"),
        "The Pi, the relay board or the run relay dies, and the battery runs down",
        "The inverter's own low-voltage start, in parallel with the run contact",
    ),
    Excepted(
        ("will_not_start/*", "stopped_at_panel/*", "not_in_auto/*", "power_refused/*", "breaker_tripped/*"),
        "The generator gives no power, and the sun cannot carry the critical loads. No energy can be had",
        "Enough PV and battery for the critical loads in dull weather",
    ),
)
SILENT = (
    Excepted(
        ("daemon_killed/*",),
        "The Pi dies",
        "None at the clinic. The [remote site](monitoring.md) shows a silent clinic",
    ),
    Excepted(
        ("shed/*",),
        "A shed contactor sticks",
        "None. Only a circuit that can be spared is lost, and people notice it",
    ),
    Excepted(
        ("battery_a/*", "battery_temp_c/*", "grid_kw/*"),
        "A spare reading is false, while the reading of another device is in use",
        "None is needed. `check --live` compares the devices",
    ),
    Excepted(
        ("bms_*/*", "cell_*/*"),
        "A BMS's limit, permission or cell voltage sticks at a harmless value",
        "The BMS's own switches, or its own link to the inverter",
    ),
    Excepted(
        ("grid_v/*", "outage/*", "brown_out/*", "flicker/*"),
        "The grid fails, or its voltmeter reads as if it had",
        "None. An outage is normal, so it is an event and not an alarm",
    ),
    Excepted(
        ("grid_input/*", "charge_limit/*", "gx_dvcc_off/*"),
        "The grid contactor or a charger ignores its command, but the battery stays within its limits",
        "The inverter's own limits. `check --test-relay` and `check --test-limit` find it",
    ),
    Excepted(
        ("load_kw/frozen",),
        "The load reading freezes within about a third of the true load",
        "A second meter on the load",
    ),
    Excepted(
        ("monitor_reset/*",),
        "The battery monitor resets to 100 % from above 80 %, or just after the controller starts. The jump is logged",
        "Set the monitor to keep its SOC after a loss of power",
    ),
)


def is_listed(exceptions: tuple[Excepted, ...], outcome: Outcome) -> bool:
    name = f"{outcome.trial.failure.part}/{outcome.trial.failure.way}"
    return any(fnmatch(name, pattern) for each in exceptions for pattern in each.patterns)


def is_unlisted(outcome: Outcome) -> bool:
    return (outcome.dark_h > 0 and not is_listed(DARK, outcome)) or (outcome.silent and not is_listed(SILENT, outcome))
