"""Curves that are one Bernstein polynomial in each of a row of equal intervals.

A curve is an array of numbers or of expressions. Its last axis holds the coefficients, interval
after interval. Degree 0 is a step function.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import comb

from sddp.model.expression import Expression
from solvers.jit import Flags, Floats, Ints

Curve = TypeVar("Curve", Floats, Expression)


def polynomials(degree: int, t: Floats) -> Floats:
    """B(t), by polynomial and time. It is defined for t from 0 to 1."""
    i = np.arange(degree + 1)[:, None]
    return comb(degree, i) * t**i * (1 - t) ** (degree - i)


def derivative_matrix(degree: int) -> Floats:
    """K, such that dB/dt = K B with B of one degree less."""
    return degree * (np.eye(degree + 1, degree, -1) - np.eye(degree + 1, degree))


def integral_matrix(degree: int) -> Floats:
    """N, such that the integral of B from 0 to t is N B(t) with B of one degree more."""
    return np.triu(np.ones((degree + 1, degree + 2)), 1) / (degree + 1)


def elevation_matrix(degree: int, higher: int) -> Floats:
    """X, such that B = X B with B of the higher degree."""
    i, j = np.ogrid[: degree + 1, : higher + 1]
    return comb(degree, i) * comb(higher - degree, j - i) / comb(higher, j)


@dataclass(frozen=True)
class Basis:
    degree: int
    intervals: int
    hours: float
    """Of one interval."""

    @property
    def width(self) -> int:
        return self.degree + 1

    def __len__(self) -> int:
        return self.intervals * self.width

    @property
    def weight(self) -> float:
        """The hours that a coefficient counts for in an integral."""
        return self.hours / self.width

    @property
    def interval(self) -> Ints:
        """Of each coefficient."""
        return np.arange(len(self), dtype=np.int32) // self.width

    @property
    def place(self) -> Ints:
        """Of each coefficient in its interval."""
        return np.arange(len(self), dtype=np.int32) % self.width

    @property
    def slopes(self) -> "Basis":
        """The basis of the derivative."""
        return Basis(max(self.degree - 1, 0), self.intervals, self.hours)

    @property
    def distinct(self) -> Flags:
        """The coefficients of a continuous curve that do not repeat the one before."""
        return (self.place > 0) | (self.interval == 0) | (self.degree == 0)

    def _times(self, curve: Curve, matrix: Floats) -> Curve:
        """Each interval's coefficients times the matrix."""
        interval, column = np.divmod(np.arange(self.intervals * matrix.shape[1]), matrix.shape[1])
        # Only the rows that count, so that expressions stay short.
        rows = np.argsort(matrix == 0, axis=0, kind="stable")[: (matrix != 0).sum(0).max()].T
        terms = curve[..., self.width * interval[:, None] + rows[column]]
        return (terms * matrix[rows[column], column[:, None]]).sum(-1)

    def elevate(self, curve: Curve, degree: int) -> Curve:
        return self._times(curve, elevation_matrix(self.degree, degree))

    def slope(self, curve: Curve) -> Curve:
        """Per hour. For steps it is the change into each, with none into the first."""
        if self.degree:
            return self._times(curve, derivative_matrix(self.degree) / self.hours)
        return (curve - curve[..., np.maximum(self.interval - 1, 0)]) / self.hours

    def mean(self, curve: Curve) -> Curve:
        """By interval."""
        return self._times(curve, np.full((self.width, 1), 1 / self.width))

    def sample(self, curve: Floats, t: Floats) -> Floats:
        """The values at the shares `t` of each interval."""
        return self._times(curve, polynomials(self.degree, t))

    def jump(self, curve: Curve) -> Curve:
        """F0: by how much the curve falls where one interval meets the next."""
        first = self.width * np.arange(1, self.intervals)
        return curve[..., first - 1] - curve[..., first]

    def kink(self, curve: Curve) -> Curve:
        """F1: the same for its slope, in the unit of the coefficients."""
        first = self.width * np.arange(1, self.intervals)
        left = curve[..., first - 1] - curve[..., first - 2]
        return left - (curve[..., first + 1] - curve[..., first])

    @property
    def _free(self) -> Flags:
        at = np.arange(len(self))
        inner = (self.place > 0) & (self.place < self.degree)
        return inner | (at == 0) | (at == at[-1]) | (self.degree == 0)

    @property
    def freedom(self) -> int:
        """How many numbers a smooth curve has."""
        return int(self._free.sum())

    def smooth(self, free: Curve) -> Curve:
        """The curve with no jump or kink that has these coefficients inside the intervals.

        Where two intervals meet, both coefficients are the mean of their neighbours. So bounds on
        the free numbers hold for all coefficients.
        """
        before = np.cumsum(self._free) - 1
        return (free[..., before] + free[..., before + ~self._free]) / 2
