"""How a realistic battery ages. `wear` is the share of its life that it has used. The capacity of a run is constant.

Lead-acid follows the weighted Ah-throughput model of Schiffer et al. (2007), with three simplifications:

- There is no acid stratification, as in a sealed battery.
- Corrosion depends on time and temperature, but not on the voltage.
- The current factor takes the mean discharge current since the last full charge. The paper takes the first, which is
  near zero when the sun sets.
"""

from abc import ABC, abstractmethod
from math import exp, sqrt

_SOC_PER_H, _LOWEST_SOC_PER_H = 6.614e-5, 3.307e-3  # c_SOC,0 and c_SOC,min
_REFERENCE_PCT_PER_H = 10.0
_BAD_CHARGE_PCT, _BAD_CHARGE_WIDTH_PCT = 95.0, 5.0  # a charge that ends near here grows the sulphate crystals most
_BAD_CHARGES = 3 * 3.6  # this many multiply the current factor by e
_MOST_BAD_CHARGES = 50.0  # keeps the factor finite
_TURN_PCT = 2.0  # a charge has ended when the SOC has fallen this far
_END_LOSS, _CYCLING_LOSS, _CYCLING_EXPONENT, _CYCLING_LIFE = 0.2, 0.8, 5.0, 1.6
_CORROSION_DOUBLES_C = 15.0
_CALENDAR_DOUBLES_C = 10.0  # a rule of thumb for LiFePO4


class Ageing(ABC):
    def __init__(self) -> None:
        self.cycles = 0.0  # the weighted throughput, divided by the capacity
        self.years = 0.0  # the time at 25 °C that would age the battery as much

    @abstractmethod
    def update(self, drawn_pct: float, hours: float, soc_pct: float, full: bool, temp_c: float) -> None: ...

    @abstractmethod
    def wear(self, life_cycles: float, life_years: float) -> float: ...


class LithiumAgeing(Ageing):
    """Throughput or age, whichever ends the life first."""

    def update(self, drawn_pct: float, hours: float, soc_pct: float, full: bool, temp_c: float) -> None:
        self.cycles += drawn_pct / 100
        self.years += hours / 8760 * 2 ** ((temp_c - 25) / _CALENDAR_DOUBLES_C)

    def wear(self, life_cycles: float, life_years: float) -> float:
        return max(self.cycles / life_cycles, self.years / life_years)


class SchifferAgeing(Ageing):
    _lowest_pct: float  # since the last full charge

    def __init__(self) -> None:
        super().__init__()
        self._begin_again()

    def update(self, drawn_pct: float, hours: float, soc_pct: float, full: bool, temp_c: float) -> None:
        self.years += hours / 8760 * 2 ** ((temp_c - 25) / _CORROSION_DOUBLES_C)
        if full:
            self._begin_again()
        else:
            self._since_full_h += hours
            self._lowest_pct = min(self._lowest_pct, soc_pct)
            self._count_bad_charges(soc_pct)
        if drawn_pct > 1e-12:
            self._drawn_pct += drawn_pct
            self._drawing_h += hours
            self.cycles += drawn_pct / 100 * self._soc_factor()

    def wear(self, life_cycles: float, life_years: float) -> float:
        """The life ends when corrosion and cycling, both going on as so far, have taken 20 % of the capacity."""
        corrosion, cycling = self.years / life_years, self.cycles / life_cycles / _CYCLING_LIFE
        low, high = max(corrosion, cycling), 2 * (corrosion + cycling)
        for _ in range(50 if high else 0):
            wear = (low + high) / 2
            loss = _END_LOSS * corrosion / wear + _CYCLING_LOSS * exp(_CYCLING_EXPONENT * (cycling / wear - 1))
            low, high = (wear, high) if loss > _END_LOSS else (low, wear)
        return high

    def _begin_again(self) -> None:
        self._since_full_h = self._drawn_pct = self._drawing_h = self._bad_charges = 0.0
        self._lowest_pct = self._turn_pct = 100.0
        self._charging = False

    def _count_bad_charges(self, soc_pct: float) -> None:
        """`_turn_pct` is the highest SOC of a charge, or the lowest of a discharge."""
        if (soc_pct > self._turn_pct) == self._charging:
            self._turn_pct = soc_pct
        elif abs(soc_pct - self._turn_pct) > _TURN_PCT:
            if self._charging:
                badness = max(0.0, 1 - ((self._turn_pct - _BAD_CHARGE_PCT) / _BAD_CHARGE_WIDTH_PCT) ** 2)
                self._bad_charges = min(_MOST_BAD_CHARGES, self._bad_charges + badness)
            self._charging, self._turn_pct = not self._charging, soc_pct

    def _soc_factor(self) -> float:
        current = sqrt(_REFERENCE_PCT_PER_H * self._drawing_h / self._drawn_pct) * exp(self._bad_charges / _BAD_CHARGES)
        return 1 + (_SOC_PER_H + _LOWEST_SOC_PER_H * (1 - self._lowest_pct / 100)) * current * self._since_full_h
