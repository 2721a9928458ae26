"""What shortens a battery's life."""

from math import log, sqrt

import pytest
from pytest import approx

from sim.models.ageing import LithiumAgeing, SchifferAgeing

CYCLES, YEARS = 600, 10


def cycled(low_pct, high_pct, full_every, temp_c=25, model=SchifferAgeing):
    """Four weeks of the same daily throughput, with a full charge on some days."""
    ageing = model()
    for day in range(28):
        ageing.update(0, 0, 100 if day % full_every == 0 else high_pct, day % full_every == 0, temp_c)
        ageing.update(30, 12, low_pct, False, temp_c)
        ageing.update(0, 12, high_pct, False, temp_c)
    return ageing.wear(CYCLES, YEARS)


def test_a_low_soc_a_late_full_charge_an_unfinished_charge_and_heat_each_shorten_lead_acids_life():
    usual = cycled(55, 85, 7)
    assert cycled(30, 60, 7) > 1.05 * usual
    assert cycled(55, 85, 28) > 1.3 * usual
    assert cycled(55, 95, 7) > 1.03 * usual
    assert cycled(55, 85, 7, temp_c=40) > 1.1 * usual


def test_the_weight_of_a_discharge_is_schiffers():
    ageing = SchifferAgeing()
    ageing.update(0, 99, 40, False, 25)
    ageing.update(5, 1, 40, False, 25)
    assert ageing.cycles == approx(0.05 * (1 + (6.614e-5 + 3.307e-3 * 0.6) * sqrt(10 / 5) * 100))


def test_cycling_alone_ends_the_life_at_a_loss_of_20_pct():
    ageing = SchifferAgeing()
    assert ageing.wear(CYCLES, YEARS) == 0
    ageing.cycles = 1.6 * CYCLES * (1 + log(0.2 / 0.8) / 5)
    assert ageing.wear(CYCLES, YEARS) == approx(1)


@pytest.mark.parametrize(("model", "doubling_c"), [(SchifferAgeing, 15), (LithiumAgeing, 10)])
def test_heat_halves_the_life_on_float(model, doubling_c):
    cool, hot = model(), model()
    cool.update(0, 8760, 100, True, 25)
    hot.update(0, 8760, 100, True, 25 + doubling_c)
    assert (cool.wear(CYCLES, YEARS), hot.wear(CYCLES, YEARS)) == approx((0.1, 0.2), rel=0.03)


def test_lifepo4_minds_neither_a_low_soc_nor_a_late_full_charge():
    assert (
        cycled(30, 60, 28, model=LithiumAgeing) == cycled(55, 85, 1, model=LithiumAgeing) == approx(28 * 0.3 / CYCLES)
    )
