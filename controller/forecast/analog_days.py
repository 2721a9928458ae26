"""Analogue forecasting: weights each past day by its similarity to today, hour by hour.

A ridge regression on the site's own history turns the last hours' PV, wind, load and grid availability into one number,
the predicted surplus of the day ahead. Two days are similar when their predicted surpluses are close.
"""

import numpy as np

from controller.forecast.arrays import Floats
from controller.forecast.training_samples import PV

LOOK_BACK_H = 24  # hours of history that the regression sees
AVERAGING_H = (2.0, 12.0)  # time constants of each flow's two moving averages
HORIZON_H = 12.0  # time constant of the surplus that is predicted
RIDGE = 10.0  # the regression's penalty, in days of data
KERNEL_WIDTH = 0.3  # of the Gaussian kernel, in standard deviations of the predicted surplus
MIN_WEIGHT = 0.003  # the weight of a day that is not similar at all
HALF_LIFE_DAYS = 100

_AVERAGING_WEIGHTS = np.exp(-np.arange(LOOK_BACK_H)[::-1] / np.array(AVERAGING_H)[:, None])
_HORIZON_WEIGHTS = np.exp(-np.arange(24) / HORIZON_H)


class AnalogDays:
    def __init__(self, flows: Floats, gain: Floats) -> None:
        """`flows` is by kind, day and hour. `gain` is each hour's SOC change with the generator off."""
        flow_count, days, _ = flows.shape
        self.mean_flows = flows.mean(1)
        anomalies = np.pad((flows - self.mean_flows[:, None]).reshape(flow_count, -1), ((0, 0), (LOOK_BACK_H, 0)))
        # For each hour, and for the one after the last, the moving averages when the hour began.
        features = np.array(
            [np.convolve(row, weights[::-1], "valid") for row in anomalies for weights in _AVERAGING_WEIGHTS]
        ).T
        outcome = np.correlate(np.pad((gain - gain.mean(0)).ravel(), (0, 23)), _HORIZON_WEIGHTS, "valid")

        by_hour = features[:-1].reshape(days, 24, -1).swapaxes(0, 1)
        spread = by_hour.std(1) + 1e-3  # so that an hour at dawn can share data with a brighter hour
        by_hour = by_hour / spread[:, None]
        products = _with_neighbours(by_hour.swapaxes(1, 2) @ by_hour)
        targets = _with_neighbours(by_hour.swapaxes(1, 2) @ outcome.reshape(days, 24).T[..., None])
        ridge = RIDGE * products.diagonal(0, 1, 2)[:, None] / days + 1e-6
        self._slopes = np.linalg.solve(products + ridge * np.eye(features.shape[1]), targets)[..., 0] / spread

        predicted_surpluses = (features * self._slopes[np.arange(len(features)) % 24]).sum(1)
        self._before = predicted_surpluses[:-1].reshape(days, 24).T  # as each hour begins
        self._after = predicted_surpluses[1:].reshape(days, 24).T  # as it ends
        self._width = KERNEL_WIDTH * self._before.std(1) + 1e-6
        self._recency = 0.5 ** (np.arange(days)[::-1] / HALF_LIFE_DAYS)

    def successors(self, hour: int) -> Floats:
        """Return this hour's transition matrix: for each day, the probability that each day's next hour follows."""
        return self._weights((hour + 1) % 24, self._after[hour][:, None])

    def weights_at(self, hour: int, recent: Floats) -> Floats:
        """Return each day's weight for this hour. `recent` has the history's rows for the 24 hours before."""
        anomalies = np.nan_to_num(recent[:, :-1] - self.mean_flows.T[np.arange(hour - LOOK_BACK_H, hour)])
        anomalies[(recent[:, -1] == 1) & (anomalies[:, PV] < 0), PV] = 0  # curtailed PV is no sign of weak sun
        return self._weights(hour, (_AVERAGING_WEIGHTS @ anomalies).T.ravel() @ self._slopes[hour])

    def _weights(self, hour: int, predicted_surplus: Floats) -> Floats:
        similarity = np.exp(-0.5 * ((predicted_surplus - self._before[hour]) / self._width[hour]) ** 2)
        weights = (similarity + MIN_WEIGHT) * self._recency
        return np.asarray(weights / weights.sum(-1, keepdims=True))


def _with_neighbours(by_hour: Floats) -> Floats:
    return np.asarray(by_hour + (np.roll(by_hour, 1, 0) + np.roll(by_hour, -1, 0)) / 2)
