"""The parameters of the simulated batteries. They are independent of the controller's own.

Voltages are per cell, at 25 °C. Rates are in percentage points of SOC per hour: C/20 is 5.
"""

from msgspec import Struct


class Chemistry(Struct, frozen=True, kw_only=True):
    nominal_v: float
    lowest_v: float
    # A charger's usual settings.
    absorption_v: float
    float_v: float
    rebulk_drop_v: float  # below the float voltage
    absorption_h: float  # the longest
    tail_pct_per_h: float  # absorption ends early below this current
    charging_v_per_c: float
    # The voltage.
    rest_v: tuple[float, ...]  # open circuit, evenly spaced from empty to full
    sag_v: float  # discharging at C/20, before the increase near empty
    rise_v: float  # charging at C/20, far from full
    rate_exponent: float  # of the current, in the sag and the rise
    knee_exponent: float  # of the share of the charge acceptance, in the climb to the absorption voltage
    surface_share: float  # of the rise, which remains when the charge stops
    surface_pct: float  # the surface voltage follows within about this much charge or discharge
    surface_h: float  # and fades in about this time
    relaxed_v: float  # below the tail current, any voltage above this fades within minutes
    # The charge.
    available_share: float  # Manwell and McGowan's c
    top_pct: float  # the last percentage points of charge, which are absorbed slowly
    top_k_per_h: float  # the rate constant k within top_pct
    deep_k_per_h: float  # the limit of k at a deep discharge
    fill_h: float  # at the absorption voltage, the current would fill the available well in this time
    finish_pct_per_h: float  # the taper ends here, so that 100 % is reached
    gassing_pct_per_h: float  # the current that stores nothing, at the absorption voltage
    charge_efficiency: float  # of the rest of the current
    full_pct: float  # a charge that gets this far counts as full
    self_discharge_per_month: float
    life_cycles: float  # lifetime throughput divided by capacity
    life_years: float


# The charge follows Manwell and McGowan (1993), with one change: k grows with the depth of discharge. A constant k
# that gives the taper in table 3 of Ani (2014) cannot carry C/20 below 36 %.
# - available_share and top_k_per_h are HOMER's for that study's battery, the Surrette 6CS25P, from memory
#   and not checked against a copy.
# - benchmarks/battery_voltage.py lists the parameters that were fitted, and the data.
# - life_cycles is the Trojan L16P's in Olatomiwa (2016); life_years is from Okundamiya et al. (2015).
# The rest are typical figures.
LEAD_ACID = Chemistry(
    nominal_v=2.0,
    lowest_v=1.6,
    absorption_v=2.4,
    float_v=2.26,
    rebulk_drop_v=0.1,
    absorption_h=4.0,
    tail_pct_per_h=0.5,
    charging_v_per_c=-0.004,
    rest_v=(1.95, 2.014, 2.073, 2.121, 2.201),
    sag_v=0.0277,
    rise_v=0.0724,
    rate_exponent=0.4,
    knee_exponent=2.18,
    surface_share=0.557,
    surface_pct=1.38,
    surface_h=8.0,
    relaxed_v=2.23,
    available_share=0.237,
    top_pct=1.0,
    top_k_per_h=0.478,
    deep_k_per_h=4.0,
    fill_h=0.25,
    finish_pct_per_h=0.0531,
    gassing_pct_per_h=0.149,
    charge_efficiency=0.973,
    full_pct=97.0,  # the current has fallen to about 2 % of the capacity
    self_discharge_per_month=0.03,
    life_cycles=1075 / 2,
    life_years=10,
)

LIFEPO4 = Chemistry(
    nominal_v=3.2,
    lowest_v=2.5,
    absorption_v=3.55,
    float_v=3.4,
    rebulk_drop_v=0.05,
    absorption_h=1.0,
    tail_pct_per_h=1.0,
    charging_v_per_c=0.0,
    rest_v=(2.85, 3.18, 3.24, 3.278, 3.292, 3.292, 3.295, 3.327, 3.334, 3.334, 3.365),
    sag_v=0.0201,
    rise_v=0.0135,
    rate_exponent=0.477,
    knee_exponent=0.882,
    surface_share=0.6,
    surface_pct=0.598,
    surface_h=8.0,
    relaxed_v=3.39,
    available_share=0.8,
    top_pct=1.0,
    top_k_per_h=4.0,
    deep_k_per_h=4.0,
    fill_h=0.1,
    finish_pct_per_h=2.0,
    gassing_pct_per_h=0.0,
    charge_efficiency=0.995,
    full_pct=99.5,
    self_discharge_per_month=0.02,
    life_cycles=3500,
    life_years=15,
)
