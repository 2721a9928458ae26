"""Which device and control each of a site's outputs is wired to."""

from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import asdict, replace

from controller.config.leases import lease_problem
from controller.config.outputs import OUTPUTS, OnExit, Output, OutputKind, Terminal
from controller.config.site import Site
from drivers.catalogue import Profile, load_profile
from drivers.files import TomlFile
from drivers.readings import READINGS
from drivers.transport.connection import Connection, parse_connection

ROTATION_READINGS = ("generator_running", "generator_v", "generator_hz")

Sources = dict[str, tuple[str | tuple[str, ...], ...]]


class Equipment(Struct, frozen=True):
    name: str
    profile: Profile
    connection: Connection
    unit: int
    inputs: dict[str, str] = {}  # what each of its numbered inputs means at this site

    @property
    def readings(self) -> frozenset[str]:
        return self.profile.readings.union(self.inputs.values())

    @property
    def sees_generator_only_on_load(self) -> bool:
        """An inverter reports only whether it takes the generator's power, and so nothing of a generator off load."""
        return "generator_connected" in self.profile.readings and "generator_v" not in self.profile.readings


class Wire(Struct, frozen=True):
    output: str  # a key of [outputs], or "shed"
    device: str
    control: str
    on_exit: OnExit
    circuit: str = ""  # for "shed"
    expires: bool = False  # the device drops the setting if it is not renewed
    lease_s: float | None = None  # the board releases the relay this long after its last renewal
    shared: bool = False  # the grid uses the control too, or a person at the device's screen

    @property
    def kind(self) -> OutputKind:
        return OUTPUTS[self.output]

    @property
    def key(self) -> tuple[str, str]:
        return self.device, self.control

    @property
    def channel(self) -> int:
        """Of a relay."""
        return int(self.control.removeprefix("relay_"))


class Wiring(Struct, frozen=True):
    devices: dict[str, Equipment] = {}
    wires: tuple[Wire, ...] = ()
    sources: Sources = {}

    @property
    def lasting_chargers(self) -> list[str]:
        """The devices whose charge limit would outlive the controller."""
        return [wire.device for wire in self.wires if wire.output == "charge_limit" and not wire.expires]


def wire_up(file: TomlFile, site: Site) -> Wiring:
    devices = _with_inputs(file, site, _devices(file, site))
    wires: list[Wire] = []
    taken: dict[tuple[str, str], str] = {}
    for place, output, terminal, circuit in _terminals(file, site):
        control = _control(file, place, output, terminal, devices)
        if other := taken.get((terminal.device, control)):
            raise file.error(
                place,
                f'{control.replace("_", " ")} of "{terminal.device}" is already used by {other}.'
                " Give each output its own channel.",
            )
        taken[terminal.device, control] = f'the circuit "{circuit}"' if circuit else output
        profile = devices[terminal.device].profile
        lease_s, on_exit = None, None
        if isinstance(terminal, Output):
            bus = devices[terminal.device].connection.bus
            line = [device.profile for device in devices.values() if device.connection.bus == bus]
            if problem := lease_problem(terminal, OUTPUTS[output], control, profile, line, site.control.interval_s):
                raise file.error(f"{place}.lease_s", problem)
            lease_s, on_exit = terminal.lease_s, terminal.on_exit
        # A lease ends by itself, so it can be left for a quick restart to adopt.
        on_exit = on_exit or ("hold" if lease_s else OUTPUTS[output].on_exit)
        expires = bool(profile.controls[control].expires_s)
        wires.append(
            Wire(output, terminal.device, control, on_exit, circuit, expires, lease_s, _shared(profile, control))
        )
    _check_starting(file, site, devices)
    _check_grid(file, site, devices)
    return Wiring(devices, tuple(wires), _sources(file, site, devices))


def _shared(profile: Profile, control: str) -> bool:
    """Both need a control that can be read. An input limit also needs the device to tell which input is active."""
    tells_input = control == "input_limit_a" and "generator_connected" in profile.readings
    return control in profile.readings and (tells_input or control == "generator_run")


def _devices(file: TomlFile, site: Site) -> dict[str, Equipment]:
    devices: dict[str, Equipment] = {}
    folder = file.path.parent
    for index, device in enumerate(site.devices):
        place = f"devices[{index}]"
        if device.name in devices:
            raise file.error(f"{place}.name", f'two devices are called "{device.name}". Rename one.')
        try:
            profile = load_profile(device.profile, folder, device.options)
        except ValueError as error:
            raise file.error(f"{place}.options", str(error)) from None
        except LookupError as error:
            raise file.error(f"{place}.profile", error.args[0]) from None
        try:
            connection = parse_connection(device.connection, folder)
        except ValueError as error:
            raise file.error(f"{place}.connection", str(error)) from None
        unit = profile.unit if device.unit is None else device.unit
        if connection.scheme not in profile.schemes:
            forms = " or ".join(f"{scheme}://" for scheme in profile.schemes)
            raise file.error(f"{place}.connection", f"{profile.name} cannot be reached that way. Use {forms}.")
        equipment = Equipment(device.name, profile, connection, unit)
        for other in devices.values():
            if other.connection.bus == connection.bus and (clash := _clash(equipment, other)):
                raise file.error(f"{place}.connection", clash)
        devices[device.name] = equipment
    return devices


def _clash(one: Equipment, other: Equipment) -> str | None:
    """Return why two devices cannot share a line."""
    ours, theirs = one.profile.units_taken, other.profile.units_taken
    if one.profile.protocol != other.profile.protocol:
        return f'"{other.name}" speaks another protocol on this connection. Give each its own.'
    if ours is None or theirs is None:
        return f'"{other.name}" has no address, and needs this connection to itself. Give each its own.'
    if (unit := max(one.unit, other.unit)) < min(one.unit + ours, other.unit + theirs):
        return f'"{other.name}" is already unit {unit} on this connection. Give each its own unit.'
    return None


def _with_inputs(file: TomlFile, site: Site, devices: dict[str, Equipment]) -> dict[str, Equipment]:
    for reading, terminal in asdict(site.inputs).items():
        if terminal is None:
            continue
        place, pin = f"inputs.{reading}", f"input_{terminal.channel}"
        device = _look_up(file, place, terminal.device, devices)
        if pin not in device.profile.readings:
            raise file.error(place, f'"{device.name}" has no such input. Give the channel of one that it has.')
        if pin in device.inputs:
            raise file.error(place, f"that input is already {device.inputs[pin]}. Give each its own channel.")
        devices[device.name] = replace(device, inputs=device.inputs | {pin: reading})
    return devices


def _check_starting(file: TomlFile, site: Site, devices: dict[str, Equipment]) -> None:
    outputs = site.outputs
    for output, terminal in asdict(outputs).items():
        if terminal is None or not (key := OUTPUTS[output].length_key):
            continue
        board, length_s = devices[terminal.device].profile, getattr(site.generator, key)
        # What is left of a pulse when it is sent rounds down to a step, and must not round to nothing.
        if 0 < length_s < 2 * board.pulse_step_s:
            least = f"{2 * board.pulse_step_s:g}"
            raise file.error(f"generator.{key}", f'"{terminal.device}" cannot time this. Make it at least {least}.')
        if board.longest_pulse_s < max(0.1, length_s):
            raise file.error(
                f"outputs.{output}",
                f'"{terminal.device}" cannot time a pulse of generator.{key} by itself, so the contact would stay'
                " closed if this controller died. Use a board that can, such as waveshare-relay.",
            )
    if outputs.generator_crank and not (outputs.generator_run or outputs.generator_stop):
        raise file.error(
            "outputs.generator_crank", "nothing could stop the generator. Add generator_run or generator_stop."
        )
    has_feedback = any(
        not device.readings.isdisjoint(ROTATION_READINGS) and not device.sees_generator_only_on_load
        for device in devices.values()
    )
    for output in ("generator_crank", "generator_input"):
        if getattr(outputs, output) and not has_feedback:
            raise file.error(
                f"outputs.{output}",
                "this needs a signal that the engine rotates, even off load. Wire one to"
                " inputs.generator_running, or add a device that reads the generator's voltage.",
            )


def _check_grid(file: TomlFile, site: Site, devices: dict[str, Equipment]) -> None:
    if site.outputs.grid_input is None:
        return
    if not any("grid_v" in device.readings for device in devices.values()):
        raise file.error(
            "outputs.grid_input",
            "this needs the grid's voltage, measured on the utility side of the contactor. Add a device that reads"
            ' grid_v, such as an eastron meter with meters = "grid", or remove this output.',
        )


def _terminals(file: TomlFile, site: Site) -> Iterator[tuple[str, str, Terminal, str]]:
    """Yield each output's place in the file, kind, terminal and circuit."""
    for charger in site.outputs.chargers:
        yield "outputs.charge_limit", "charge_limit", charger, ""
    for output, terminal in asdict(site.outputs).items():
        if terminal is None or output == "charge_limit":
            continue
        if (table := OUTPUTS[output].needs) and getattr(site, table) is None:
            raise file.error(f"outputs.{output}", f"the site has no [{table}]. Add one, or remove this output.")
        yield f"outputs.{output}", output, terminal, ""
    for index, load in enumerate(site.loads):
        if any(load.name == other.name for other in site.loads[:index]):
            raise file.error(f"loads[{index}].name", f'two circuits are called "{load.name}". Rename one.')
        if load.shed and load.priority == "critical":
            raise file.error(
                f"loads[{index}].shed",
                "a critical circuit is never shed. Remove shed, or lower its priority.",
            )
        if load.shed:
            yield f"loads[{index}].shed", "shed", load.shed, load.name


def _control(file: TomlFile, place: str, output: str, terminal: Terminal, devices: dict[str, Equipment]) -> str:
    kind, profile = OUTPUTS[output], _look_up(file, place, terminal.device, devices).profile
    relays = f"Its channels are 1 to {profile.channels}." if profile.channels else "It has no relays."
    if terminal.channel is None:
        if kind.own_control and kind.own_control in profile.controls:
            return kind.own_control
        if kind.form == "limit" or not profile.channels:
            raise file.error(place, f'"{terminal.device}" has no control for this. Name a device that has.')
        raise file.error(place, f'say which relay of "{terminal.device}", as in channel = 1. {relays}')
    if kind.form == "limit":
        raise file.error(place, "a limit is a number, which a relay cannot set. Remove channel.")
    if terminal.channel > profile.channels:
        raise file.error(place, f'"{terminal.device}" has no channel {terminal.channel}. {relays}')
    return f"relay_{terminal.channel}"


def _combined(how: str) -> list[str]:
    return [name for name, reading in READINGS.items() if reading.combine == how]


def _ranked(devices: dict[str, Equipment], reading: str, last: Callable[[str | None], bool]) -> Sources:
    """Return the reading's devices with those of some roles put last, unless that is the file's own order."""
    knowing = [name for name, device in devices.items() if reading in device.readings]
    ranked = sorted(knowing, key=lambda name: last(devices[name].profile.role))
    return {} if ranked == knowing else {reading: tuple(ranked)}


def _sources(file: TomlFile, site: Site, devices: dict[str, Equipment]) -> Sources:
    sources: Sources = {}
    for reading in _combined("sum"):
        group = tuple(name for name, device in devices.items() if reading in device.readings)
        if len(group) > 1 and reading not in site.sources:
            sources[reading] = (group,)
            for index, (name, device) in enumerate(devices.items()):
                if option := device.profile.unsure_of.get(reading):
                    problem = f'whether "{name}" adds to {reading} is not known. Give it the option {option}.'
                    raise file.error(f"devices[{index}].options", problem)
    for reading in _combined("bms"):
        sources |= _ranked(devices, reading, last=lambda role: role != "bms")
    if site.outputs.grid_input:  # behind an open contactor, an inverter sees a dead grid
        sources |= _ranked(devices, "grid_v", last=lambda role: role == "inverter")
    for reading in asdict(site.inputs):
        if wired := tuple(name for name, device in devices.items() if reading in device.inputs.values()):
            others = (name for name, device in devices.items() if reading in device.readings and name not in wired)
            sources[reading] = (*wired, *others)
    for reading, choices in site.sources.items():
        place = f"sources.{reading}"
        if reading not in READINGS:
            raise file.error(place, f"this is not a reading. The readings are {', '.join(READINGS)}.")
        if not choices or not all(choices):
            raise file.error(place, "an empty list names no device. Name one, or remove the line.")
        for choice in choices:
            for name in (choice,) if isinstance(choice, str) else choice:
                if reading not in _look_up(file, place, name, devices).readings:
                    raise file.error(place, f'"{name}" does not report {reading}. Name a device that does.')
        sources[reading] = choices
    return sources


def _look_up(file: TomlFile, place: str, name: str, devices: dict[str, Equipment]) -> Equipment:
    if name not in devices:
        known = f"The devices are {', '.join(devices)}." if devices else "Add it under [[devices]]."
        raise file.error(place, f'no device is called "{name}". {known}')
    return devices[name]
