"""Random linear systems for the library's tests."""

from types import SimpleNamespace

import numpy as np


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


def random_system(seed, n=4, m=3):
    """Return a generator, a start (x, P) and a stable model with correlated noise."""
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(n, n))
    model = {
        "F": 0.95 * F / np.abs(np.linalg.eigvals(F)).max(),
        "Q": random_covariance(rng, n),
        "H": rng.normal(size=(m, n)),
        "R": random_covariance(rng, m),
    }
    start = rng.normal(size=n), random_covariance(rng, n)
    return SimpleNamespace(rng=rng, start=start, model=model, **model)


def relative_error(actual, expected):
    """Return the largest difference, as a share of the largest expected entry."""
    return np.abs(np.subtract(actual, expected)).max() / max(np.abs(expected).max(), 1e-300)
