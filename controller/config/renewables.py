"""The PV array and the wind turbines. The daemon needs only their ratings."""

from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from controller.config.keys import Amount, Efficiency, Height, Rating, Ratio, Table

Speed = Annotated[float, Meta(ge=0, le=100)]
Curve = Annotated[tuple[tuple[Speed, Amount], ...], Meta(min_length=2, max_length=1000)]


class Pv(Table, frozen=True):
    rated_kw: Amount
    tilt_deg: Annotated[float, Meta(ge=0, le=90)] | None = None  # left out, it follows from the latitude
    azimuth_deg: Annotated[float, Meta(ge=0, le=360)] | None = None  # clockwise from north; left out, to the equator
    derating: Efficiency = 0.8  # what dirt, wiring, mismatch and the charger leave
    albedo: Ratio = 0.2
    noct_c: Annotated[float, Meta(ge=20, le=80)] = 45
    temp_coefficient_pct_per_c: Annotated[float, Meta(ge=-1, le=0)] = -0.45


class Wind(Table, frozen=True):
    """The defaults are the 1 kW turbine of Olatomiwa (2016), over flat ground."""

    rated_kw: Amount  # of all the turbines together
    hub_height_m: Height = 17
    shear_exponent: Annotated[float, Meta(ge=0, le=0.6)] = 0.14
    cut_in_m_s: Speed = 2
    rated_m_s: Speed = 9
    cut_out_m_s: Speed = 25
    power_curve: Curve | None = None  # m/s and kW of one turbine, in place of those three speeds
    turbine_kw: Rating | None = None  # that turbine's rating

    def __post_init__(self) -> None:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise ValueError(
                f"cut_in_m_s, rated_m_s and cut_out_m_s are {self.cut_in_m_s:g}, {self.rated_m_s:g} and"
                f" {self.cut_out_m_s:g}. Make them rise in that order."
            )
        if self.power_curve:
            _check_curve(self.power_curve, self.turbine_kw)


def _check_curve(curve: Curve, turbine_kw: float | None) -> None:
    for (before_m_s, _), (after_m_s, _) in pairwise(curve):
        if after_m_s <= before_m_s:
            raise ValueError(
                f"in power_curve, {after_m_s:g} m/s follows {before_m_s:g}. Write [m/s, kW] pairs, slowest first."
            )
    if turbine_kw is None:
        raise ValueError("power_curve describes one turbine. Add turbine_kw, that turbine's rating.")
    peak_kw = max(power_kw for _, power_kw in curve)
    if not 0.5 * turbine_kw <= peak_kw <= 2 * turbine_kw:
        raise ValueError(f"power_curve peaks at {peak_kw:g} kW, but turbine_kw is {turbine_kw:g}. Give both in kW.")
