"""Seasonal means and deviations of series that are sampled once a season, such as weekly."""

from dataclasses import dataclass

import numpy as np

from stochastic.sampling import Floats, Ints


def near(season: Ints, centre: int, reach: int, seasons: int) -> np.ndarray:
    """Which observations lie within `reach` seasons of `centre`, around the year."""
    return np.abs((season - centre + seasons // 2) % seasons - seasons // 2) <= reach


@dataclass(frozen=True)
class Seasonal:
    """Both arrays are by season and series."""

    mean: Floats
    deviation: Floats

    @classmethod
    def fit(cls, values: Floats, season: Ints, seasons: int, reach: int = 0) -> "Seasonal":
        """From values by time and series. A `reach` pools each season with its neighbours."""
        pools = [near(season, s, reach, seasons) for s in range(seasons)]
        if not all(pool.any() for pool in pools):
            raise ValueError("some seasons have no observation")
        mean = np.array([values[pool].mean(axis=0) for pool in pools])
        squares = (values - mean[season]) ** 2
        deviation = np.sqrt([squares[pool].mean(axis=0) for pool in pools])
        return cls(mean, np.where(deviation > 1e-12 * np.abs(mean), deviation, 0.0))

    def normalise(self, values: Floats, season: Ints) -> Floats:
        """Zero where a season does not vary."""
        deviation = self.deviation[season]
        return (values - self.mean[season]) / np.where(deviation > 0, deviation, np.inf)
