"""The price of running lead-acid low.

In Schiffer et al. (2007), a discharged kWh wears the battery more in proportion to the depth of discharge, to the time
since a full charge, and to the root of the C/10 current over the discharge current. Their depth is the greatest since
the last full charge. A plan has only the present SOC as its state, so it takes the present depth.
"""

from math import sqrt

from controller.config.site import Site
from controller.core.dispatch.routine_runs import SUN_GRACE_DAYS

# The plain wear: 150 USD for a kWh of capacity that lasts 620 full cycles, against diesel at 0.75 USD a litre.
LEAD_ACID_L_PER_KWH = 0.32
DEPTH_WEIGHT_PER_H = 3.307e-3  # their c_SOC,min
LONGEST_DAYS = 30.0  # the sun usually gives a full charge sooner
LEAST_RATE = 0.01  # of the capacity, per hour


def deep_wear_l_per_kwh(site: Site, mean_load_kw: float) -> float:
    """Return the further wear at an SOC of zero.

    A site with no routine full charges has chosen to burn no fuel for its battery's sake, so there it is zero.
    """
    battery, days = site.battery, site.dispatch.full_charge_every_days
    if battery.chemistry != "lead-acid" or days <= 0:
        return 0.0
    mean_since_full_h = 24 * min(days + SUN_GRACE_DAYS, LONGEST_DAYS) / 2
    rate = max(LEAST_RATE, mean_load_kw / site.inverter.efficiency / battery.capacity_kwh)
    return LEAD_ACID_L_PER_KWH * DEPTH_WEIGHT_PER_H * mean_since_full_h * sqrt(0.1 / rate)
