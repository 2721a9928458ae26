"""The step's commands as values for the devices' controls, and the outputs as readings for the step."""

from collections.abc import Mapping, Sequence
from math import nan

from msgspec import Struct

from controller.config.site import Site
from controller.config.wiring import PULSED, Wire
from controller.core.battery.chargers import share_limit
from controller.core.generator.feedback import GIVING_KW
from controller.core.generator.state_machine import Phase
from controller.core.generator.status import Genset
from controller.core.inputs.power_balance import Balance, turning
from controller.core.restart import CONTACTS
from controller.core.values import Commands, Report

Key = tuple[str, str]  # device and control


class Setting(Struct, frozen=True):
    value: float
    until_s: float | None = None  # for a pulse: when the board is to end it, on the monotonic clock
    again: float | None = None  # each new value asks for a write even if the device agrees already


Settings = dict[Key, Setting]


def settings(site: Site, wires: Sequence[Wire], commands: Commands, flows: Balance, origin_s: float) -> Settings:
    chargers = iter(share_limit(site, flows, commands.charge_limit_a))
    pulses = {pulse.output: Setting(1.0, origin_s + pulse.until_s) for pulse in commands.pulses}
    plain = {
        "generator_run": Setting(float(commands.generator_run), again=commands.stop_again_s),
        "generator_input": Setting(float(commands.generator_input)),
        "generator_limit": Setting(commands.generator_kw * 1000 / site.inverter.ac_v),
        "dump_load": Setting(float(commands.dump_load)),
        "grid_input": Setting(float(commands.grid_input)),
    }

    def setting(wire: Wire) -> Setting:
        if wire.output == "charge_limit":
            return Setting(next(chargers))
        if wire.output == "shed":
            return Setting(float(wire.circuit in commands.shed))
        return pulses.get(wire.output, Setting(0.0)) if wire.output in PULSED else plain[wire.output]

    return {wire.key: setting(wire) for wire in wires}


def exit_settings(site: Site, wires: Sequence[Wire], genset: Genset) -> Settings:
    """Return where each output that does not hold is left. For a limit, "on" is the site's own."""
    rated_kw = site.generator.rated_kw if site.generator else 0.0
    run = not genset.standing.locked and genset.engine.phase is not Phase.LOCKED_OUT
    all_on = Commands(run, True, rated_kw, site.battery.max_charge_a, True, tuple(load.name for load in site.loads))
    on = settings(site, wires, all_on, Balance(), 0.0)
    return {
        wire.key: on[wire.key] if wire.on_exit == "on" else Setting(0.0) for wire in wires if wire.on_exit != "hold"
    }


def presumed(wire: Wire, remembered: float | None, reports: Sequence[Report], patient: bool) -> float | None:
    """Return where a control that cannot be read is taken to stand: nan for anywhere, or None to wait for a sign."""
    if wire.output != "generator_run":
        return nan if remembered is None else remembered
    readings = {name: value for report in reversed(reports) for name, value in report.values.items()}
    turns = turning(readings)
    if turns or readings.get("generator_connected") or readings.get("generator_kw", 0) > GIVING_KW:
        return 1.0 if remembered is None else remembered
    if turns is False:
        return nan  # whatever we remember, a power cut may have dropped the relay
    return nan if remembered is None and not patient else remembered


def contacts(wires: Sequence[Wire], held: Mapping[Key, float]) -> dict[str, float]:
    """Return where the outputs stand, under the names by which the step adopts them."""
    return {
        CONTACTS[wire.output] + wire.circuit: float(held[wire.key] == 1)
        for wire in wires
        if wire.output in CONTACTS and wire.key in held
    }
