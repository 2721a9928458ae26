"""Every alarm: its stable code, its severity, and what to tell the nurse."""

from typing import Literal, NamedTuple

Severity = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")


class Advice(NamedTuple):
    severity: Severity
    problem: str
    action: str
    after_s: float = 0  # how long the condition must last
    latches: bool = False  # stays until acknowledged, because the harm outlasts the condition


ENGINEER = "Tell the engineer."
SAVE = "Switch off everything but the vaccine fridge and the theatre"

ADVICE = {
    "power_running_out": Advice(
        "critical",
        "The battery will be empty within two hours.",
        f"{SAVE}, and start the generator by hand if you can.",
        5,
    ),
    "fridge_frozen": Advice(
        "critical",
        "The vaccine fridge has been freezing for an hour.",
        "Set the vaccines aside for a shake test, and tell the cold-chain officer.",
        3600,
        True,
    ),
    "fridge_hot": Advice(
        "critical",
        "The vaccine fridge has been too warm for ten hours.",
        "Move the vaccines to a cold box, check their vial monitors, and tell the cold-chain officer.",
        36000,
        True,
    ),
    "generator_locked_out": Advice(
        "critical",
        "The generator has failed too often, and is no longer tried.",
        "Check its fuel, its starter battery and its breaker, then reset it.",
    ),
    "generator_failed_to_stop": Advice(
        "critical", "The generator does not stop.", "Stop it at its own panel, and tell the engineer."
    ),
    "battery_blocked": Advice("critical", "The battery may give no power.", f"{SAVE}, and call the engineer now."),
    "battery_hot": Advice(
        "critical",
        "The battery is too hot.",
        "Open the battery room's door and windows, keep flames away, and call the engineer now.",
        60,
    ),
    "blind": Advice(
        "critical",
        "The controller cannot tell how full the battery is.",
        "Look at the inverter's own display, and call the engineer.",
    ),
    "fridge_warm": Advice(
        "warning", "The vaccine fridge is above 8 °C.", "Check that its door is shut and that it has power.", 1800
    ),
    "fridge_cold": Advice(
        "warning",
        "The vaccine fridge is below 2 °C.",
        "Check its thermostat, and move vaccines away from the walls.",
        1800,
    ),
    "battery_low": Advice("warning", "The battery is low.", "Switch off what you can spare.", 5),
    "battery_cold": Advice("warning", "The battery is too cold to charge.", "Warm the battery room.", 60),
    "battery_overloaded": Advice(
        "warning",
        "The battery is giving more than it should.",
        "Switch off the largest appliance that you can spare.",
        180,
    ),
    "battery_overcharged": Advice("warning", "The battery is being charged harder than it should be.", ENGINEER, 180),
    "inverter_overloaded": Advice(
        "warning", "The inverter is overloaded.", "Switch off the largest appliance that you can spare.", 5
    ),
    "inverter_hot": Advice("warning", "The inverter is too hot.", "Clear its vents, and let air into the room.", 5),
    "generator_stalled": Advice(
        "warning",
        "The generator stopped without being told to.",
        "Check its fuel, and that its panel is set to automatic.",
    ),
    "generator_not_charging": Advice(
        "warning",
        "The generator ran, but its power did not reach the clinic.",
        "Check its breaker, and tell the engineer.",
    ),
    "generator_not_in_auto": Advice(
        "warning", "The generator cannot be started from here.", "Set its panel to automatic."
    ),
    "generator_fault": Advice(
        "warning",
        "The generator's own panel has shut it down.",
        "Read the message on its panel, and tell the engineer.",
    ),
    "generator_needed": Advice("warning", "The generator is needed, and has no automatic start.", "Start it by hand."),
    "generator_unseen": Advice(
        "warning",
        "The controller cannot tell whether the generator is running.",
        "Go and listen, and tell the engineer.",
        5,
    ),
    "grid_not_charging": Advice(
        "warning",
        "The grid is on, but its power does not reach the clinic.",
        "Check the main breaker, the stabiliser and the meter's credit. If they are in order, tell the engineer.",
        300,
    ),
    "fuel_low": Advice("warning", "The generator's fuel is low.", "Order diesel.", 60),
    "loads_shed": Advice(
        "warning",
        "Some circuits are switched off to save the battery.",
        "They come back by themselves. Do not move their appliances to other sockets.",
    ),
    "soc_suspect": Advice("warning", "The battery's gauge is wrong, so its charge is estimated.", ENGINEER),
    "device_silent": Advice(
        "warning",
        "A device does not answer.",
        "Check that it has power and that its cable is in. If so, tell the engineer.",
    ),
    "reading_frozen": Advice("warning", "A device keeps repeating old readings.", ENGINEER),
    "reading_implausible": Advice("warning", "A device gives readings that cannot be true.", ENGINEER, 60),
    "output_failed": Advice("warning", "A device does not do as it is told.", ENGINEER),
    "strategy_failed": Advice(
        "warning", "Fuel saving has a fault, so the plain rule is running.", f"The power is safe. {ENGINEER}"
    ),
    "storage_failed": Advice(
        "warning", "The controller cannot save to its memory card.", f"The power is safe. {ENGINEER}"
    ),
    "state_lost": Advice(
        "warning",
        "The controller has lost its saved hours, its fuel count and any maintenance lock.",
        f"If someone is working on the generator, lock it again now. {ENGINEER}",
        0,
        True,
    ),
    "maintenance_lock": Advice(
        "info", "The generator is locked for maintenance.", "Lift the lock when the work is done."
    ),
    "service_due": Advice("info", "The generator is due for a service.", "Book one with the engineer."),
}
