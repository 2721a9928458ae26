"""A site's monthly means, from which years are synthesised."""

from typing import Annotated

from msgspec import Meta

from controller.config.keys import Height, Hour, Name, Ratio, Table

Twelve = Meta(min_length=12, max_length=12)


class Climate(Table, frozen=True):
    like: Name | None = None  # a built-in site, whose means fill in what is left out
    ghi_kwh_m2_day: Annotated[tuple[Annotated[float, Meta(ge=0, le=12)], ...], Twelve] | None = None
    wind_m_s: Annotated[tuple[Annotated[float, Meta(ge=0, le=30)], ...], Twelve] | None = None
    air_c: Annotated[tuple[Annotated[float, Meta(ge=-50, le=50)], ...], Twelve] | None = None
    wind_height_m: Height = 10
    sun_spread: Ratio = 1  # how much days differ, as a share of what Graham's method gives
    sun_autocorrelation: Annotated[float, Meta(ge=0, le=0.95)] = 0.29  # from day to day
    # The wind's defaults are HOMER's (Olatomiwa 2016, table 2.8).
    weibull_k: Annotated[float, Meta(ge=1, le=10)] = 2
    wind_autocorrelation: Annotated[float, Meta(ge=0, le=0.99)] = 0.85  # from hour to hour
    wind_daily_swing: Annotated[float, Meta(ge=0, le=0.6)] = 0.25  # either way, as a share of the mean
    wind_peak_hour: Hour = 15  # in solar time
    air_swing_c: Annotated[float, Meta(ge=0, le=30)] = 10  # from dawn to afternoon, on an average day
    # For estimating the sun where it was not measured. The coefficients are FAO 56's.
    sunshine_h: Annotated[tuple[Hour, ...], Twelve] | None = None  # a day
    angstrom_a: Annotated[float, Meta(ge=0, le=0.5)] = 0.25
    angstrom_b: Annotated[float, Meta(ge=0.1, le=0.9)] = 0.5
    air_range_c: Annotated[tuple[Annotated[float, Meta(gt=0, le=30)], ...], Twelve] | None = None  # within a day
    hargreaves_k: Annotated[float, Meta(ge=0.1, le=0.3)] = 0.16  # inland; 0.19 on a coast
    # The wind's spread in each month, which only `assess` reads.
    wind_sd_m_s: Annotated[tuple[Annotated[float, Meta(ge=0, le=30)], ...], Twelve] | None = None
    monthly_weibull_k: Annotated[tuple[Annotated[float, Meta(ge=1, le=10)], ...], Twelve] | None = None

    def __post_init__(self) -> None:
        if self.wind_sd_m_s and self.monthly_weibull_k:
            raise ValueError("wind_sd_m_s and monthly_weibull_k both give the wind's spread. Keep one.")
