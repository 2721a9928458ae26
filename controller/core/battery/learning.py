"""What the readings teach about the battery: its number of cells, and its usable capacity."""

from msgspec.structs import replace

from controller.config.site import Battery, Site
from controller.core.battery.chemistry import CHEMISTRIES
from controller.core.battery.soc_estimator import JUMP, SocEstimate
from controller.core.battery.voltage import rate_pct_per_h, soc_range_pct
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import SOC, Readings
from controller.core.values import Now

# A "48 V" LiFePO4 pack has 15 cells or 16. With 15 it cannot discharge for long above this voltage,
# and with 16 it holds little charge below it.
DIVIDING_V = 51.0
SIXTEEN_PCT, FIFTEEN_PCT, OVERTURN_PCT = 2.0, 18.0, 35.0  # the net charge that proves each, and that disproves 16
PART_CHARGED_PCT = 35.0  # with more than this, a pack of 16 is above the dividing voltage

LEAST_DEPTH_PCT = 45.0  # a shallower discharge says little of the capacity
LEAST_DRAWN_PCT = 15.0  # of the nameplate: a voltage that falls sooner is a wrong reading or a bad contact
SLOPE_BELOW_PCT = {"lead-acid": 100.0, "lifepo4": 25.0}  # above this, the voltage is too flat to show the depth
WIDEST_RANGE_PCT = 40.0  # of the SOCs that fit the voltage
LONGEST_COUNT_S = 5 * 86400  # since the full charge
SAMPLE_WEIGHT = 0.5
FIRST_SAMPLE_WEIGHT = 0.8  # against the nameplate


class LearnedBattery(Frozen, frozen=True, kw_only=True):
    """It is stored."""

    nameplate_kwh: float = 0.0  # of the battery that this was learned from
    cells: int | None = None  # where the site file leaves it open
    cells_proven: bool = False
    # The net discharge since the voltage last crossed the dividing voltage.
    above_pct: float = 0.0
    below_pct: float = 0.0
    usable_share: float | None = None  # of the nameplate, at 25 °C
    # The discharge in progress.
    earlier_share: float | None = None  # as learned before it
    drawn_pct: float | None = None  # of the nameplate, since the battery was full. None if some went uncounted
    deepest_pct: float = 0.0

    @property
    def usable_kwh(self) -> float | None:
        return None if self.usable_share is None else self.usable_share * self.nameplate_kwh


def as_learned(site: Site, learned: LearnedBattery) -> Site:
    """Return the site with its battery as it really is. A capacity above the nameplate is not counted on."""
    if learned.cells is None and learned.usable_share is None:
        return site
    return site.with_battery(site.battery.cells or learned.cells or 16, min(1.0, round(learned.usable_share or 1.0, 2)))


def learn_battery(
    site: Site, previous: LearnedBattery, soc: SocEstimate, readings: Readings, flows: PowerBalance, now: Now
) -> LearnedBattery:
    """`site` is as the site file has it, and `soc` is the last tick's."""
    learned = previous if site.battery.cells else _update_cell_count(site, previous, readings, flows, now)
    return _update_capacity(site, learned, soc, readings, flows, now)


def _update_cell_count(
    site: Site, previous: LearnedBattery, readings: Readings, flows: PowerBalance, now: Now
) -> LearnedBattery:
    """Find whether a "48 V" LiFePO4 pack has 15 cells or 16, from its cells or from where its charge lies."""
    if (volts := readings.get("battery_v")) is None:
        return replace(previous, cells=previous.cells or 16)
    drawn_pct = -rate_pct_per_h(site.with_battery(16, 1.0).battery, flows) * now.tick_s / 3600
    if volts >= DIVIDING_V:
        learned = replace(previous, above_pct=max(0.0, previous.above_pct + drawn_pct), below_pct=0.0)
    else:
        learned = replace(previous, above_pct=0.0, below_pct=previous.below_pct + drawn_pct)
    if cells := _proven_cells(learned, readings):
        return replace(learned, cells=cells, cells_proven=True)
    if learned.cells_proven:
        return learned
    # Until it is proven, 16 is the safe guess, because it reads low.
    return replace(learned, cells=15 if volts < DIVIDING_V and readings.get(SOC, 0.0) > PART_CHARGED_PCT else 16)


def _proven_cells(learned: LearnedBattery, readings: Readings) -> int | None:
    if "cell_min_v" in readings and "cell_max_v" in readings:
        cells = round(2 * readings["battery_v"] / (readings["cell_min_v"] + readings["cell_max_v"]))
        if cells in (15, 16):
            return cells
    if learned.above_pct >= SIXTEEN_PCT:
        return 16
    return 15 if abs(learned.below_pct) >= (OVERTURN_PCT if learned.cells_proven else FIFTEEN_PCT) else None


def _update_capacity(
    site: Site, previous: LearnedBattery, soc: SocEstimate, readings: Readings, flows: PowerBalance, now: Now
) -> LearnedBattery:
    """Compare the charge drawn since a full battery with the depth that the voltage shows.

    Each discharge gives one sample, at its deepest point.
    """
    if soc.own.full:
        return replace(previous, earlier_share=previous.usable_share, drawn_pct=0.0, deepest_pct=0.0)
    if previous.drawn_pct is None:
        return previous
    if flows.battery_kw is None or soc.pending_anomaly == JUMP or now.s - soc.last_full_s > LONGEST_COUNT_S:
        return replace(previous, drawn_pct=None)
    battery = as_learned(site, LearnedBattery(cells=previous.cells)).battery
    rate = rate_pct_per_h(battery, flows)
    change_pct = rate * (CHEMISTRIES[battery.chemistry].charge_efficiency if rate > 0 else 1.0) * now.tick_s / 3600
    drawn_pct = max(0.0, previous.drawn_pct - change_pct)
    learned = replace(previous, drawn_pct=drawn_pct)
    depth_pct = _depth_pct(battery, soc, readings, rate) or 0.0
    if depth_pct < LEAST_DEPTH_PCT or drawn_pct <= max(previous.deepest_pct, LEAST_DRAWN_PCT):
        return learned
    return _with_sample(learned, battery, drawn_pct, drawn_pct / depth_pct / _cold_share(battery, readings))


def _with_sample(learned: LearnedBattery, battery: Battery, drawn_pct: float, share: float) -> LearnedBattery:
    earlier, weight = learned.earlier_share, SAMPLE_WEIGHT
    if earlier is None:
        earlier, weight = 1.0, FIRST_SAMPLE_WEIGHT
    usable_share = earlier + weight * (share - earlier)
    return replace(learned, nameplate_kwh=battery.capacity_kwh, usable_share=usable_share, deepest_pct=drawn_pct)


def _depth_pct(battery: Battery, soc: SocEstimate, readings: Readings, rate: float) -> float | None:
    """Return the depth of discharge, if something other than a count against the nameplate shows it."""
    if battery.chemistry == "lifepo4" and soc.pct is not None and not soc.estimated:
        return 100.0 - soc.pct  # its voltage is too flat, and its BMS knows its capacity
    if "battery_v" not in readings or rate > 0.0 or soc.own.polarisation_v > 0.0 or not soc.own.voltage_responds:
        return None
    low_pct, high_pct = soc_range_pct(battery, readings, rate, soc.own.polarisation_v)
    sharp = high_pct < SLOPE_BELOW_PCT[battery.chemistry] and high_pct - low_pct <= WIDEST_RANGE_PCT
    return 100.0 - (low_pct + high_pct) / 2 if sharp else None


def _cold_share(battery: Battery, readings: Readings) -> float:
    return 1.0 - CHEMISTRIES[battery.chemistry].capacity_per_c * max(0.0, 25.0 - readings.get("battery_temp_c", 25.0))
