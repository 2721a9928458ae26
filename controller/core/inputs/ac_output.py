"""Do the loads have power?"""

from controller.config.site import Site
from controller.core.debounce import OFF, Debounce
from controller.core.inputs.power_balance import NOISE_KW, PowerBalance, reports_output_off
from controller.core.inputs.validation import Readings
from controller.core.values import Now

NO_LOAD_KW = 0.02
CHARGED_PCT = 90.0  # a fuller battery may be at rest because the chargers are


def output_reported_off(readings: Readings) -> bool:
    """A load that is still drawn shows that the report is false."""
    return reports_output_off(readings) and readings.get("load_kw", 0.0) <= NOISE_KW


def update_no_load(previous: Debounce, site: Site, readings: Readings, flows: PowerBalance, now: Now) -> Debounce:
    """A clinic always draws something. So a load that stays at zero means a trip, whatever the inverter reports."""
    vanished = _nothing_flows(readings, flows) if flows.load_kw is None else flows.load_kw < NO_LOAD_KW
    if not (vanished and site.control.no_load_s and (site.devices or site.loads)):
        return OFF
    return previous.update(True, now, site.control.no_load_s)


def _nothing_flows(readings: Readings, flows: PowerBalance) -> bool:
    """An inverter that dies may take the load reading with it. Then only the shunt can tell."""
    supplied = flows.generator_on or flows.grid_kw != 0.0 or flows.pv_kw or flows.wind_kw
    has_room = readings.get("battery_soc_pct", 100.0) < CHARGED_PCT and readings.get("bms_charge_allowed") != 0
    return flows.battery_kw is not None and abs(flows.battery_kw) < NO_LOAD_KW and has_room and not supplied
