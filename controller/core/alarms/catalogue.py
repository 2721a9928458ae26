"""Every alarm, by its stable code. docs/operate/troubleshooting.md is written from this table."""

from typing import Literal

from msgspec import Struct

Severity = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")


class AlarmDefinition(Struct, frozen=True, kw_only=True):
    severity: Severity
    after_s: float = 0  # how long the cause must last
    latches: bool = False  # it stays until acknowledged, because the harm outlasts the cause
    flickers: bool = False  # its cause may come and go, so a short absence neither restarts the wait nor clears it
    # For the nurse.
    problem: str
    action: str
    # For the technician.
    cause: str
    remedy: str


ALARMS = {
    "ac_output_lost": AlarmDefinition(
        severity="critical",
        after_s=10,
        problem="The clinic has no power.",
        action="Keep the vaccine fridge shut. Switch off large appliances, then check the inverter and its breaker.",
        cause="The inverter reports that its output is off, or no load has been drawn for `no_load_s`.",
        remedy="Read the inverter's fault. Check the breakers. If the load is often below 20 W, raise `no_load_s`.",
    ),
    "power_running_out": AlarmDefinition(
        severity="critical",
        after_s=5,
        problem="The battery will be empty within two hours.",
        action=(
            "Switch off everything but the vaccine fridge and the theatre, and start the generator by hand if you can."
        ),
        cause=(
            "The battery is below its minimum SOC with less than two hours left for the critical loads, or its"
            " voltage is 4 % under `low_voltage_v`."
        ),
        remedy="Look at the other alarms to find why the generator or the grid does not charge.",
    ),
    "fridge_frozen": AlarmDefinition(
        severity="critical",
        after_s=3600,
        latches=True,
        problem="The vaccine fridge has been freezing for an hour.",
        action="Set the vaccines aside for a shake test, and tell the cold-chain officer.",
        cause="The fridge is at -0.5 °C or below.",
        remedy="Check the thermostat, and that the probe does not touch the cooling plate.",
    ),
    "fridge_hot": AlarmDefinition(
        severity="critical",
        after_s=36000,
        latches=True,
        problem="The vaccine fridge has been too warm for ten hours.",
        action="Move the vaccines to a cold box, check their vial monitors, and tell the cold-chain officer.",
        cause="The fridge is at 8 °C or above.",
        remedy="Check the fridge's power, door seal and compressor.",
    ),
    "generator_locked_out": AlarmDefinition(
        severity="critical",
        problem="The generator has failed too often, and is locked out.",
        action="Check its fuel, its starter battery and its breaker, then reset it.",
        cause="The generator has failed `start_attempts` times since its last good run.",
        remedy="Repair the cause, then give the `reset` command.",
    ),
    "generator_failed_to_stop": AlarmDefinition(
        severity="critical",
        problem="The generator does not stop.",
        action="Stop it at its own panel, and tell the engineer.",
        cause="The generator still runs `stop_timeout_s` after the stop.",
        remedy=(
            "Check the run relay for a welded contact, and the stop solenoid. Compare the panel's own cool-down"
            " with `stop_timeout_s`."
        ),
    ),
    "battery_blocked": AlarmDefinition(
        severity="critical",
        problem="The battery is not allowed to give power.",
        action="Switch off everything but the vaccine fridge and the theatre, and call the engineer now.",
        cause="The discharge limit is zero, because of the BMS or the battery's temperature.",
        remedy="Read the fault on the BMS. Check the battery's temperature sensor.",
    ),
    "battery_hot": AlarmDefinition(
        severity="critical",
        after_s=60,
        problem="The battery is too hot.",
        action="Open the battery room's door and windows, keep flames away, and call the engineer now.",
        cause="The battery is at 50 °C or above.",
        remedy="Check the ventilation and the charging voltage. Look for one battery that is hotter than the others.",
    ),
    "blind": AlarmDefinition(
        severity="critical",
        problem="The controller cannot tell how full the battery is.",
        action="Look at the inverter's own display, and call the engineer.",
        cause="The SOC has been unknown for `blind_after_s`.",
        remedy="Restore the link to the BMS, the battery monitor or the inverter.",
    ),
    "fridge_warm": AlarmDefinition(
        severity="warning",
        after_s=1800,
        problem="The vaccine fridge is above 8 °C.",
        action="Check that its door is shut and that it has power.",
        cause="The fridge is at 8 °C or above.",
        remedy="Check the fridge's power and door seal, and where the probe is.",
    ),
    "fridge_cold": AlarmDefinition(
        severity="warning",
        after_s=1800,
        problem="The vaccine fridge is below 2 °C.",
        action="Check its thermostat, and move vaccines away from the walls.",
        cause="The fridge is below 2 °C.",
        remedy="Check the thermostat, and where the probe is.",
    ),
    "battery_low": AlarmDefinition(
        severity="warning",
        after_s=5,
        problem="The battery is low.",
        action="Switch off what you can spare.",
        cause="The battery is below its minimum SOC or `low_voltage_v`. With a frozen monitor, 10 points sooner.",
        remedy="Find why the generator did not start in time. Compare the load with the plant's size.",
    ),
    "charge_blocked": AlarmDefinition(
        severity="warning",
        after_s=600,
        flickers=True,
        problem="The battery is not full, but takes no charge.",
        action="Switch off what you can spare, and call the engineer today.",
        cause="Below 85 %, the BMS or a high cell forbids charge. Or a low battery takes no generator power.",
        remedy="Read the fault on the BMS, and compare the cells. Check the charge limit in each charger.",
    ),
    "battery_faded": AlarmDefinition(
        severity="warning",
        problem="The battery holds much less than it did when new.",
        action="It will not last as long as before. Tell the engineer.",
        cause="The learned capacity is below 65 % of `capacity_kwh`. The alarm clears above 80 %.",
        remedy="Charge the battery fully, and test each block. Check `capacity_kwh`. Plan a new battery.",
    ),
    "battery_cold": AlarmDefinition(
        severity="warning",
        after_s=60,
        problem="The battery is too cold to charge.",
        action="Warm the battery room.",
        cause="The battery is so cold that the charge limit is zero.",
        remedy="Check the battery's temperature sensor.",
    ),
    "battery_overloaded": AlarmDefinition(
        severity="warning",
        after_s=180,
        problem="The battery is giving more than it should.",
        action="Switch off the largest appliance that you can spare.",
        cause="The battery current is 10 % above the discharge limit.",
        remedy="Find the large load. Check that the generator starts, and that the shed relays work.",
    ),
    "battery_overcharged": AlarmDefinition(
        severity="warning",
        after_s=180,
        problem="The battery is being charged harder than it should be.",
        action="Tell the engineer.",
        cause="The battery current is above `overcharge_a`, or above a lowered limit by 10 % of `max_charge_a`.",
        remedy="Check that each charger obeys its limit, and that the dump load works.",
    ),
    "inverter_overloaded": AlarmDefinition(
        severity="warning",
        after_s=5,
        problem="The inverter is overloaded.",
        action="Switch off the largest appliance that you can spare.",
        cause="The inverter reports an overload.",
        remedy="Find the large load. Set `start_load_kw` lower to start the generator sooner.",
    ),
    "inverter_hot": AlarmDefinition(
        severity="warning",
        after_s=5,
        problem="The inverter is too hot.",
        action="Clear its vents, and let air into the room.",
        cause="The inverter reports that it is too hot.",
        remedy="Clean its filters, and check its fans.",
    ),
    "generator_stalled": AlarmDefinition(
        severity="warning",
        problem="The generator stopped without being told to.",
        action="Check its fuel, and that its panel is set to automatic.",
        cause="The generator stopped without a command. The alarm clears when it supplies power again, or on `reset`.",
        remedy="Check the fuel and its filter. Read the generator's panel.",
    ),
    "generator_weak": AlarmDefinition(
        severity="warning",
        problem="The generator cannot give its full power, so charging is slower.",
        action="Tell the engineer.",
        cause="The generator has stalled or been dropped on load more than once, so the controller asks for less.",
        remedy="Check its filters and fuel, then give `reset`. If it is sound, lower `generator.rated_kw`.",
    ),
    "generator_left_running": AlarmDefinition(
        severity="warning",
        after_s=6 * 3600,
        problem="The generator has run for six hours, and the controller did not start it.",
        action="If nobody needs it, stop it at its own panel. If it is not running, tell the engineer.",
        cause="Someone started it by hand, or the run contact or the running signal is stuck.",
        remedy="Check the run relay for a welded contact, and the wire of the running signal.",
    ),
    "generator_not_charging": AlarmDefinition(
        severity="warning",
        problem="The generator ran, but its power did not reach the clinic.",
        action="Check its breaker, and tell the engineer.",
        cause="The inverter did not take the generator's power. The alarm clears when it does, or on `reset`.",
        remedy="Check the generator's breaker. Compare its voltage and frequency with the inverter's input limits.",
    ),
    "generator_not_in_auto": AlarmDefinition(
        severity="warning",
        problem="The generator cannot be started from here.",
        action="Set its panel to automatic.",
        cause="The generator's panel reports that it is not in automatic.",
        remedy="If the panel is in automatic, check the wire to `inputs.generator_auto`.",
    ),
    "generator_fault": AlarmDefinition(
        severity="warning",
        problem="The generator's own panel has shut it down.",
        action="Read the message on its panel, and tell the engineer.",
        cause="The generator's own controller reports a shutdown.",
        remedy="Repair the fault that the panel shows, then clear it there.",
    ),
    "generator_needed": AlarmDefinition(
        severity="warning",
        problem="The generator is needed, and has no automatic start.",
        action="Start it by hand.",
        cause="A start condition is active, and no output can start the generator.",
        remedy="For automatic starts, wire `outputs.generator_run`.",
    ),
    "generator_unseen": AlarmDefinition(
        severity="warning",
        after_s=5,
        problem="The controller cannot tell whether the generator is running.",
        action="Go and listen, and tell the engineer.",
        cause="There is no feedback while the generator is wanted, running or stopping.",
        remedy="Restore the link to the device that reports the generator's power or running signal.",
    ),
    "grid_not_charging": AlarmDefinition(
        severity="warning",
        after_s=300,
        problem="The grid is on, but its power does not reach the clinic.",
        action=(
            "Check the main breaker, the stabiliser and the meter's credit. If they are in order, tell the engineer."
        ),
        cause="The grid is usable and wanted, but supplies no power.",
        remedy="Check the grid contactor, and the inverter's input limits.",
    ),
    "fuel_low": AlarmDefinition(
        severity="warning",
        after_s=60,
        problem="The generator's fuel is low.",
        action="Order diesel.",
        cause="The fuel is below `low_fuel_pct`, by the fuel gauge or by the litres burned since `refuelled`.",
        remedy="Fill the tank. With no fuel gauge, give the `refuelled` command.",
    ),
    "loads_shed": AlarmDefinition(
        severity="warning",
        problem="Some circuits are switched off to save the battery.",
        action="They come back by themselves. Do not move their appliances to other sockets.",
        cause="One or more circuits are shed.",
        remedy="Read the `load_shed` event in the history, which gives the reason.",
    ),
    "soc_suspect": AlarmDefinition(
        severity="warning",
        problem="The battery monitor seems wrong, so the charge is uncertain.",
        action="Tell the engineer.",
        cause="A reported SOC disagrees with the battery's current or voltage.",
        remedy="Charge the battery fully. Check the monitor's capacity setting, its shunt and the voltage reading.",
    ),
    "device_silent": AlarmDefinition(
        severity="warning",
        problem="A device does not answer.",
        action="Check that it has power and that its cable is in. If so, tell the engineer.",
        cause="A device has not answered for `stale_after_s`.",
        remedy=(
            "Run `clinicgrid status SITE --json`, and read the device's `problem`. Check its power, cable and adapter."
        ),
    ),
    "reading_lost": AlarmDefinition(
        severity="warning",
        after_s=20,
        problem="A sensor has stopped reporting.",
        action="Read the vaccine fridge's own thermometer, and tell the engineer.",
        cause="A device answers, but no longer gives a reading that it gave before.",
        remedy="Check that sensor and its cable. If it was removed on purpose, give `reset`.",
    ),
    "readings_disagree": AlarmDefinition(
        severity="warning",
        after_s=120,
        flickers=True,
        problem="Two readings disagree, so one of them is wrong.",
        action="Tell the engineer.",
        cause="For 30 minutes, two voltages differ, or the battery current does not fit the other meters. Or the"
        " generator's running signal does not fit its power.",
        remedy="Compare each reading with a meter. Look for an unmetered load or charger, and a stuck dump load.",
    ),
    "reading_frozen": AlarmDefinition(
        severity="warning",
        problem="A device keeps repeating old readings.",
        action="Tell the engineer.",
        cause="A device answers, but one or all of its readings stay the same while other readings contradict them.",
        remedy="Restart that device. Check the cables between it and the equipment that it reports on.",
    ),
    "reading_implausible": AlarmDefinition(
        severity="warning",
        after_s=60,
        problem="A device gives readings that cannot be true.",
        action="Tell the engineer.",
        cause="A reading is outside the range that this plant can have.",
        remedy=(
            "Compare it with the device's own display. Check the sensor, the profile, and the ratings in the site file."
        ),
    ),
    "output_failed": AlarmDefinition(
        severity="warning",
        problem="A device does not do as it is told.",
        action="Tell the engineer.",
        cause="Writes to an output fail, or an EEPROM-backed setting has used its writes for the day.",
        remedy="Check that the device allows writes, and that nothing else changes that setting.",
    ),
    "strategy_failed": AlarmDefinition(
        severity="warning",
        problem="Fuel saving has a fault, so the generator may use more diesel.",
        action="The power is safe. Tell the engineer.",
        cause="The strategy or its planner has failed, so cycle charging runs in its place.",
        remedy="Read the daemon's log. The planner is tried again every 10 minutes.",
    ),
    "storage_failed": AlarmDefinition(
        severity="warning",
        problem="The controller cannot save to its memory card.",
        action="The power is safe. Tell the engineer.",
        cause="The controller cannot write to its state folder.",
        remedy="Check whether the SD card is full or read-only. Replace a card that fails.",
    ),
    "service_failed": AlarmDefinition(
        severity="warning",
        problem="A part of the controller that only reports is not working.",
        action="The power is safe. Tell the engineer.",
        cause="The link, the page, the history or the command socket cannot start, or its thread has died.",
        remedy="Run `clinicgrid check SITE`, and read the daemon's log. The controller tries the part again by itself.",
    ),
    "site_file_broken": AlarmDefinition(
        severity="warning",
        problem="The controller's settings have a mistake, so it uses the earlier ones.",
        action="The power is safe. Tell the engineer.",
        cause="The site file cannot be loaded. The daemon runs the last one that could.",
        remedy="Run `clinicgrid check SITE`, correct the file, and restart the service.",
    ),
    "state_lost": AlarmDefinition(
        severity="warning",
        latches=True,
        problem="The controller has lost its saved hours, its fuel count and any maintenance lock.",
        action="If someone is working on the generator, lock it again now. Tell the engineer.",
        cause="Both copies of the saved state were unreadable.",
        remedy="Set the maintenance lock again if it is needed. Give the `refuelled` command. Test the SD card.",
    ),
    "maintenance_lock": AlarmDefinition(
        severity="info",
        problem="The generator is locked for maintenance.",
        action="Lift the lock when the work is done.",
        cause="The maintenance lock is on.",
        remedy="Give the `unlock` command when nobody works on the generator.",
    ),
    "service_due": AlarmDefinition(
        severity="info",
        problem="The generator is due for a service.",
        action="Book one with the engineer.",
        cause="The generator has run for `service_every_h` hours since its last service.",
        remedy="Service the generator, then give the `serviced` command.",
    ),
}
