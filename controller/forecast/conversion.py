"""The inverter's losses, as in controller/core/inputs/power_balance.py, for arrays."""

import numpy as np

from controller.config.site import Inverter
from controller.forecast.arrays import Floats


def to_dc_kw(inverter: Inverter, spare_ac_kw: Floats) -> Floats:
    return np.minimum(spare_ac_kw * inverter.charger_efficiency, spare_ac_kw * (1 / inverter.efficiency))


def to_ac_kw(inverter: Inverter, dc_kw: Floats) -> Floats:
    return np.maximum(dc_kw * (1 / inverter.charger_efficiency), dc_kw * inverter.efficiency)
