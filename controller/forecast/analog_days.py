"""Which past days were like this one, at this hour?

The last hours' sun, wind, load and mains are boiled down to one omen: the surplus that they foretell for the
day ahead, by a regression on the site's own past. Days are alike when their omens are.
"""

import numpy as np

from controller.forecast.training_samples import PV, Floats

LOOK_BACK_H = 24  # as far as the diary tells
FADING_H = (2.0, 12.0)  # each flow is remembered briefly, and for longer
FORESIGHT_H = 12.0
RIDGE = 10.0  # in days of evidence that a sign means nothing
WIDTH = 0.3  # of the spread of the omens
STRANGER = 0.003  # the weight of a day that is nothing like this one
HALF_LIFE_DAYS = 100

_FADES = np.exp(-np.arange(LOOK_BACK_H)[::-1] / np.array(FADING_H)[:, None])
_AHEAD = np.exp(-np.arange(24) / FORESIGHT_H)


class Likeness:
    def __init__(self, flows: Floats, gain: Floats) -> None:
        """`flows` is by kind, day and hour. `gain` is what each hour gave the battery with the engine off."""
        kinds, days, _ = flows.shape
        self.usual = flows.mean(1)
        unusual = np.pad((flows - self.usual[:, None]).reshape(kinds, -1), ((0, 0), (LOOK_BACK_H, 0)))
        # For each hour, and for the one after the last, what was known when it began.
        signs = np.array([np.convolve(row, fade[::-1], "valid") for row in unusual for fade in _FADES]).T
        outcome = np.correlate(np.pad((gain - gain.mean(0)).ravel(), (0, 23)), _AHEAD, "valid")

        by_hour = signs[:-1].reshape(days, 24, -1).swapaxes(0, 1)
        spread = by_hour.std(1) + 1e-3  # so that an hour at dawn can share evidence with a brighter neighbour
        by_hour = by_hour / spread[:, None]
        products = _with_neighbours(by_hour.swapaxes(1, 2) @ by_hour)
        targets = _with_neighbours(by_hour.swapaxes(1, 2) @ outcome.reshape(days, 24).T[..., None])
        ridge = RIDGE * products.diagonal(0, 1, 2)[:, None] / days + 1e-6
        self._slopes = np.linalg.solve(products + ridge * np.eye(signs.shape[1]), targets)[..., 0] / spread

        omens = (signs * self._slopes[np.arange(len(signs)) % 24]).sum(1)
        self._before, self._after = omens[:-1].reshape(days, 24).T, omens[1:].reshape(days, 24).T
        self._width = WIDTH * self._before.std(1) + 1e-6
        self._recent = 0.5 ** (np.arange(days)[::-1] / HALF_LIFE_DAYS)

    def successors(self, hour: int) -> Floats:
        """Return, for each day as this hour ends, the chance that each day's next hour follows."""
        return self._weights((hour + 1) % 24, self._after[hour][:, None])

    def of(self, hour: int, lately: Floats) -> Floats:
        """Return each day's weight for this hour. `lately` has the diary's rows for the hours before it."""
        unusual = np.nan_to_num(lately[:, :-1] - self.usual.T[np.arange(hour - LOOK_BACK_H, hour)])
        unusual[(lately[:, -1] == 1) & (unusual[:, PV] < 0), PV] = 0  # curtailed is not weak
        return self._weights(hour, (_FADES @ unusual).T.ravel() @ self._slopes[hour])

    def _weights(self, hour: int, omen: Floats) -> Floats:
        weights = (np.exp(-0.5 * ((omen - self._before[hour]) / self._width[hour]) ** 2) + STRANGER) * self._recent
        return np.asarray(weights / weights.sum(-1, keepdims=True))


def _with_neighbours(by_hour: Floats) -> Floats:
    return np.asarray(by_hour + (np.roll(by_hour, 1, 0) + np.roll(by_hour, -1, 0)) / 2)
