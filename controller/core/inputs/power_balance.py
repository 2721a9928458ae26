"""The plant's power balance on the DC bus, worked out from whichever readings are known."""

from msgspec import Struct

from controller.config.site import Inverter, Site
from controller.core.inputs.validation import Readings

RUNNING_HZ = 20
RUNNING_V = 80
UNEXPLAINED = (0.05, 0.15)  # kW, and share of the load: meters and efficiencies disagree by this much


class Balance(Struct, frozen=True, gc=False):
    """None is unknown."""

    kw_per_a: float = 0.048
    load_kw: float | None = None  # AC
    need_kw: float | None = None  # what the load and the inverter draw from the DC bus, with the engine off
    pv_kw: float | None = None
    wind_kw: float | None = None
    battery_kw: float | None = None  # as measured
    net_kw: float | None = None  # into the battery: as measured, or else what the other flows leave
    deficit_kw: float | None = None  # the need that sun and wind leave uncovered; negative is a surplus
    grid_kw: float | None = 0.0  # bought: as metered, or else what the other flows leave unexplained

    @property
    def worst_deficit_kw(self) -> float | None:
        """The deficit, or else the most that it can be. A source that nobody can see is not counted on."""
        if self.deficit_kw is not None or self.need_kw is None:
            return self.deficit_kw
        return self.need_kw - (self.pv_kw or 0.0) - (self.wind_kw or 0.0)


def to_dc_kw(inverter: Inverter, spare_ac_kw: float) -> float:
    """Return what spare AC power gives the DC bus, or what a shortfall takes from it."""
    if spare_ac_kw > 0.0:
        return spare_ac_kw * inverter.charger_efficiency
    return spare_ac_kw / inverter.efficiency


def to_ac_kw(inverter: Inverter, dc_kw: float) -> float:
    """Invert `to_dc_kw`."""
    return dc_kw / inverter.charger_efficiency if dc_kw > 0 else dc_kw * inverter.efficiency


def relief_kw(inverter: Inverter, generator_kw: float, load_kw: float) -> float:
    """Return how much better off the DC bus is with the generator giving this much."""
    return to_dc_kw(inverter, generator_kw - load_kw) + load_kw / inverter.efficiency


def turning(readings: Readings) -> bool | None:
    """Return whether the engine shows a sign of running, apart from its power."""
    flag = readings.get("generator_running")
    if "generator_hz" not in readings and "generator_v" not in readings:
        return None if flag is None else flag != 0.0
    return bool(flag) or readings.get("generator_hz", 0) > RUNNING_HZ or readings.get("generator_v", 0) > RUNNING_V


def balance(site: Site, readings: Readings, grid_input: bool = True) -> Balance:
    kw_per_a = readings.get("battery_v", site.battery.nominal_v) / 1000.0
    load_kw, battery_a = readings.get("load_kw"), readings.get("battery_a")
    # A source that the site does not have is a true zero.
    pv_kw = readings.get("pv_kw", None if site.pv else 0.0)
    wind_kw = readings.get("wind_kw", None if site.wind else 0.0)
    battery_kw = net_kw = None if battery_a is None else battery_a * kw_per_a
    need_kw = None if load_kw is None else load_kw / site.inverter.efficiency + site.inverter.standby_kw

    generator_kw = readings.get("generator_kw")
    if generator_kw is None and not turning(readings):
        generator_kw = 0.0
    diesel_kw: float | None = 0.0  # as the DC bus feels it
    if generator_kw is None or generator_kw > 0.0:
        diesel_kw = None if generator_kw is None or load_kw is None else relief_kw(site.inverter, generator_kw, load_kw)
    grid_kw: float | None = 0.0
    if site.grid is not None and (grid_kw := _metered_grid_kw(site, readings, grid_input)) != 0.0:
        diesel_kw = None  # to the DC bus, the mains are one more generator
        if grid_kw is not None and generator_kw is not None and load_kw is not None:
            if battery_kw is not None and battery_kw < 0.0 and need_kw is not None:
                relieved_kw = battery_kw + need_kw - (pv_kw or 0.0) - (wind_kw or 0.0)
                grid_kw = _believable_kw(
                    grid_kw, _unexplained_kw(site.inverter, relieved_kw, load_kw, generator_kw), load_kw
                )
            diesel_kw = relief_kw(site.inverter, generator_kw + grid_kw, load_kw)

    deficit_kw = None
    if need_kw is not None and pv_kw is not None and wind_kw is not None:
        deficit_kw = need_kw - pv_kw - wind_kw
        if net_kw is None and diesel_kw is not None:
            net_kw = diesel_kw - deficit_kw
        elif diesel_kw == 0.0 and net_kw is not None and net_kw < 0.0 and -net_kw > deficit_kw:
            deficit_kw = -net_kw  # the shunt also sees DC loads
        elif grid_kw is None and net_kw is not None and generator_kw is not None and load_kw is not None:
            grid_kw = _unexplained_kw(site.inverter, net_kw + deficit_kw, load_kw, generator_kw)
    elif net_kw is not None and diesel_kw is not None:
        deficit_kw = diesel_kw - net_kw
        if need_kw is not None and pv_kw is not None:
            wind_kw = max(0.0, need_kw - pv_kw - deficit_kw)
    elif load_kw is None and generator_kw == 0.0 and net_kw is not None and net_kw < -UNEXPLAINED[0]:
        deficit_kw = -net_kw  # at least: unseen mains may be giving something too
    return Balance(kw_per_a, load_kw, need_kw, pv_kw, wind_kw, battery_kw, net_kw, deficit_kw, grid_kw)


def _metered_grid_kw(site: Site, readings: Readings, grid_input: bool) -> float | None:
    """Unmetered, it is a true zero only while the input is open or the street is dead."""
    cut_off = (site.switches_grid and not grid_input) or readings.get("grid_v", RUNNING_V) < RUNNING_V
    return readings.get("grid_kw", 0.0 if cut_off else None)


def _unexplained_kw(inverter: Inverter, relieved_kw: float, load_kw: float, generator_kw: float) -> float:
    """Return the AC power, beside the generator's, that would leave the DC bus this much better off."""
    kw = load_kw + to_ac_kw(inverter, relieved_kw - load_kw / inverter.efficiency) - generator_kw
    return kw if kw > _tolerance_kw(load_kw) else 0.0


def _believable_kw(metered_kw: float, most_kw: float, load_kw: float) -> float:
    """A draining battery shows the most that the mains can be giving, whatever a frozen meter says."""
    return most_kw if metered_kw > 2 * (most_kw + _tolerance_kw(load_kw)) else metered_kw


def _tolerance_kw(load_kw: float) -> float:
    return UNEXPLAINED[0] + UNEXPLAINED[1] * load_kw
