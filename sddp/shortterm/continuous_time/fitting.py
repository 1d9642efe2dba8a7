"""The smooth curve that is nearest to a step function."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.special import comb

from sddp.shortterm.continuous_time.bernstein import Basis, integral_matrix, polynomials
from solvers.jit import Floats


def _products(degree: int) -> Floats:
    """The integral of each product of two of the polynomials."""
    i, j = np.ogrid[: degree + 1, : degree + 1]
    return comb(degree, i) * comb(degree, j) / comb(2 * degree, i + j) / (2 * degree + 1)


def fit(
    basis: Basis,
    values: Floats,
    lower: float = -np.inf,
    upper: float = np.inf,
    first: Floats | None = None,
) -> Floats:
    """The coefficients, within the bounds, with the least integral of the squared error.

    `values` are equal steps, the same number in each interval. `first` fixes the first
    coefficients: two of them give the value and the slope at the start.
    """
    steps = values.reshape(basis.intervals, -1)
    if basis.degree == 0:
        return steps.mean(axis=1).clip(lower, upper)
    edges = np.linspace(0, 1, steps.shape[1] + 1)
    areas = np.diff(integral_matrix(basis.degree) @ polynomials(basis.degree + 1, edges))
    # With R'R the products, the squared error in an interval is |R c - target|² plus a constant.
    root = cholesky(_products(basis.degree))
    target = solve_triangular(root, areas @ steps.T, trans="T").T.ravel()
    curves = basis.smooth(np.eye(basis.freedom))
    matrix = (curves.reshape(-1, basis.width) @ root.T).reshape(curves.shape).T
    fixed = np.zeros(0) if first is None else first
    target = target - matrix[:, : len(fixed)] @ fixed
    found = lsq_linear(matrix[:, len(fixed) :], target, (lower, upper), "bvls", tol=1e-12)
    return basis.smooth(np.append(fixed, found.x.clip(lower, upper)))
