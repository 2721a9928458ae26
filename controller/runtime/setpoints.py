"""The step's commands as values for the devices' controls, and the outputs as readings for the step."""

from collections.abc import Mapping, Sequence
from math import nan, sqrt

from msgspec import Struct
from msgspec.structs import replace

from controller.config.outputs import OUTPUTS, position_name
from controller.config.site import Inverter, Site
from controller.config.wiring import Wire
from controller.core.battery.chargers import share_limit
from controller.core.generator.states import GeneratorState
from controller.core.generator.status import GeneratorStatus
from controller.core.generator.supply import is_supplying
from controller.core.inputs.power_balance import PowerBalance, engine_rotating
from controller.core.values import Commands, Report

Key = tuple[str, str]  # device and control
HIGHEST_PHASE_V = 300  # a higher voltage of three phases is measured between two lines


class Setpoint(Struct, frozen=True):
    value: float
    until_s: float | None = None  # for a pulse: when the board is to end it, on the monotonic clock
    again: float | None = None  # each new value asks for a write even if the device agrees already
    on_generator: bool | None = None  # write it only while the generator is the active input, or only while it is not
    planned: bool = False  # a rise of a limit that is no fluctuation, and need not wait
    as_found: bool = False  # the device's own value, given back, which our range and steps do not apply to


Setpoints = dict[Key, Setpoint]


def setpoints(site: Site, wires: Sequence[Wire], commands: Commands, flows: PowerBalance, origin_s: float) -> Setpoints:
    lasting_a = share_limit(site, flows, commands.lasting_charge_limit_a, lasting=True)
    chargers_a = zip(share_limit(site, flows, commands.charge_limit_a), lasting_a, strict=True)
    pulses = {pulse.output: Setpoint(1.0, origin_s + pulse.until_s) for pulse in commands.pulses}

    def setpoint(wire: Wire) -> Setpoint:
        if wire.kind.form == "pulse":
            return pulses.get(wire.output, Setpoint(0.0))
        match wire.output:
            case "shed":
                return Setpoint(float(wire.circuit in commands.shed))
            case "charge_limit":
                if_expiring_a, if_lasting_a = next(chargers_a)
                return Setpoint(if_expiring_a if wire.expires else if_lasting_a)
            case "generator_limit":
                return Setpoint(commands.generator_kw * 1000 / watts_per_input_amp(site.inverter))
            case "generator_run":
                return Setpoint(float(commands.generator_run), again=commands.stop_again_s)
        return Setpoint(float(getattr(commands, wire.kind.command)))

    return {wire.key: setpoint(wire) for wire in wires}


def watts_per_input_amp(inverter: Inverter) -> float:
    """An input limit is the current of each phase."""
    between_lines = inverter.phases == 3 and inverter.ac_v > HIGHEST_PHASE_V
    return inverter.ac_v * (sqrt(3) if between_lines else inverter.phases)


def exit_setpoints(site: Site, wires: Sequence[Wire], generator: GeneratorStatus) -> Setpoints:
    """Return the exit setpoint of each output whose `on_exit` is not "hold". For a limit, "on" is the site's limit."""
    rated_kw = site.generator.rated_kw if site.generator else 0.0
    run = not generator.overrides.locked and generator.state is not GeneratorState.LOCKED_OUT
    max_a = site.battery.max_charge_a
    all_on = replace(
        Commands(shed=tuple(load.name for load in site.loads)),
        **{kind.command: True for kind in OUTPUTS.values() if kind.form == "switch"},
    )
    all_on = replace(
        all_on, generator_run=run, generator_kw=rated_kw, charge_limit_a=max_a, lasting_charge_limit_a=max_a
    )
    on = setpoints(site, wires, all_on, PowerBalance(), 0.0)
    return {
        wire.key: on[wire.key] if wire.on_exit == "on" else Setpoint(0.0) for wire in wires if wire.on_exit != "hold"
    }


def presumed(wire: Wire, remembered: float | None, reports: Sequence[Report], may_wait: bool) -> float | None:
    """Return the presumed value of a control that cannot be read: nan for any value, or None to wait for feedback."""
    if wire.output != "generator_run":
        return nan if remembered is None else remembered
    readings = {name: value for report in reversed(reports) for name, value in report.values.items()}
    rotating = engine_rotating(readings)
    if rotating or is_supplying(readings):
        return 1.0 if remembered is None else remembered
    if rotating is False:
        return nan  # whatever we remember, a power cut may have dropped the relay
    return nan if remembered is None and not may_wait else remembered


def contacts(wires: Sequence[Wire], held: Mapping[Key, float]) -> dict[str, float]:
    """Return the outputs' positions, under the names by which the step adopts them."""
    return {position_name(wire.output, wire.circuit): float(held[wire.key] == 1) for wire in wires if wire.key in held}
