"""Wind turbines: from the anemometer's speed to power on the DC bus."""

import numpy as np
from pvlib.atmosphere import alt2pres

from controller.config.renewables import Wind
from controller.forecast.arrays import Floats
from drivers.files import InputError
from sim.inputs.weather.record import Weather
from sim.models.pv import air_c

STANDARD_AIR_KG_M3 = 1.225  # for which power curves are drawn
DRY_AIR_J_KG_K = 287.05


def wind_per_kw(weather: Weather, wind: Wind) -> Floats:
    """Return the kW on the DC bus for each rated kW, in each of the weather's intervals."""
    if weather.wind_m_s is None:
        raise InputError(
            f"the site has a turbine, but its weather ({weather.source}) has no wind speed."
            " A weather file needs a column named wind_m_s, and monthly means need climate.wind_m_s."
            " Or remove [wind] from the site file."
        )
    hub_m_s = weather.wind_m_s * (wind.hub_height_m / weather.wind_height_m) ** wind.shear_exponent
    # The speed at which standard air would carry the same power. Thin air raises the rated speed, not the power.
    standard_m_s = hub_m_s * np.cbrt(air_density_kg_m3(weather) / STANDARD_AIR_KG_M3)
    if wind.power_curve and wind.turbine_kw:
        speeds_m_s, powers_kw = np.array(wind.power_curve).T
        share = np.interp(standard_m_s, speeds_m_s, powers_kw / wind.turbine_kw, left=0.0)
        cut_out_m_s = speeds_m_s[-1]
    else:
        share = np.clip((standard_m_s**3 - wind.cut_in_m_s**3) / (wind.rated_m_s**3 - wind.cut_in_m_s**3), 0, 1)
        cut_out_m_s = wind.cut_out_m_s
    return np.where(hub_m_s > cut_out_m_s, 0.0, share)


def air_density_kg_m3(weather: Weather) -> Floats:
    """Return the density of dry air. With no barometer, the pressure follows from the elevation."""
    pressure_pa = alt2pres(weather.location.elevation_m) if weather.pressure_pa is None else weather.pressure_pa
    return np.asarray(pressure_pa / (DRY_AIR_J_KG_K * (air_c(weather) + 273.15)))
