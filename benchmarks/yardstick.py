"""Microgrids.py's bare energy balance, against which our speed is measured."""

from time import process_time

import microgrids as mgs
import numpy as np
from numpy.typing import ArrayLike

from sim.config.site import SimSite


def microgrids_s(site: SimSite, renewable_kw: ArrayLike, load_kw: ArrayLike, step_s: float) -> float:
    """Return the processor time that it takes to run the same plant through the same steps."""
    assert site.generator
    battery, generator = site.battery, site.generator
    # A run does not use the prices and lifetimes.
    microgrid = mgs.Microgrid(
        mgs.Project(timestep=step_s / 3600),
        np.asarray(load_kw),
        mgs.DispatchableGenerator(
            generator.rated_kw, generator.fuel_l_per_h_per_rated_kw, generator.fuel_l_per_kwh, 1, 1, 1, 1
        ),
        mgs.Battery(battery.capacity_kwh, 1, 1, 1, 1, SoC_min=battery.soc_min_pct / 100, SoC_ini=0.8),
        {"renewables": mgs.Photovoltaic(1.0, np.asarray(renewable_kw), 1, 1, 1, derating_factor=1.0)},
    )
    began_s = process_time()
    mgs.sim_operation(microgrid)
    return process_time() - began_s
