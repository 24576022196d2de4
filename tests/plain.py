"""Plain NumPy twins of the tuned loops, and small tools that the tests share."""

import numpy as np
import pytest

# For tests whose data or grids are crude on purpose. Any other warning still fails them.
crude = pytest.mark.filterwarnings(
    "ignore:.*(more points|no longer resolve|is periodic|never periodic|gone wrong):RuntimeWarning"
)


def velocity(kernel, q, w, x):
    return kernel(np.linalg.norm(x[:, None] - q, axis=-1)) @ w


def rates(kernel, q, p):
    d = q[:, None] - q
    r = np.linalg.norm(d, axis=-1)
    slope = np.zeros_like(r)
    slope[r > 0] = kernel.derivative(r[r > 0]) / r[r > 0]
    return kernel(r) @ p, -np.einsum("ij,ija->ia", (p @ p.T) * slope, d)


def relative_error(value, exact):
    return np.linalg.norm(np.subtract(value, exact)) / np.linalg.norm(exact)


def fitted_order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def gaussian(x):
    """A velocity along the first axis, in any dimension."""
    return np.exp(-(x**2).sum(axis=-1, keepdims=True) / 4) * np.eye(x.shape[-1])[0]


def field_rates(field):
    """∂m/∂t, by whole complex transforms. It is the twin of `Field.rates` with no dealiasing."""
    axes = tuple(range(field.grid.dim))
    lines = zip(field.grid.shape, field.grid.spacing, strict=True)
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, h) for n, h in lines), indexing="ij")

    def apply(multiplier, vectors):
        return np.fft.ifftn(multiplier[..., None] * np.fft.fftn(vectors, axes=axes), axes=axes).real

    u = apply(field.kernel.symbol(np.linalg.norm(k, axis=0)), field.m)
    m = field.m if field.kappa is None else field.m + field.kappa
    flux = sum(apply(1j * k[beta], u[..., beta, None] * m) for beta in axes)
    stretch = np.stack([np.sum(m * apply(1j * k[alpha], u), axis=-1) for alpha in axes], axis=-1)
    return -flux - stretch
