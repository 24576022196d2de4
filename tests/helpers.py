"""Small tools that the tests share."""

import numpy as np
import pytest

# For tests whose data or grids are crude on purpose. Any other warning still fails them.
crude = pytest.mark.filterwarnings(
    "ignore:.*(more points|no longer resolve|is periodic|never periodic|gone wrong):RuntimeWarning"
)


def relative_error(value, exact):
    return np.linalg.norm(np.subtract(value, exact)) / np.linalg.norm(exact)


def peak_error(state, exact, points):
    """The largest error in the velocity, over its peak: what the monitors' promise is about."""
    u = exact.velocity(points)
    return abs(state.velocity(points) - u).max() / abs(u).max()


def fitted_order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def gaussian(x):
    """A velocity along the first axis, in any dimension."""
    return np.exp(-(x**2).sum(axis=-1, keepdims=True) / 4) * np.eye(x.shape[-1])[0]
