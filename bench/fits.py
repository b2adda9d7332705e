"""Problems as users write them: fits to raw data, an atomic cluster and a blurred photograph.

The data ship with scikit-learn, and no column is centred or scaled. Each loss is a mean over the
samples, and each fit starts from zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bench.native import Array, Objective
from secant.problems import Problem

# Maps the linear predictions, a row for each sample, to the total loss and its gradient.
_Loss = Callable[[Array], tuple[float, Array]]
_Parts = tuple[Array, Objective]


def _datasets() -> Any:
    from sklearn import datasets  # Slow to import, and the other sets do not need it.

    return datasets


def _linear_model(features: Array, loss: _Loss, outputs: int = 1, ridge: float = 1.0) -> _Parts:
    """A loss of linear predictions, with a free intercept and ridge·‖weights‖²/2.

    A ridge of 1 is scikit-learn's default. It gives separable classes a finite minimiser.
    """
    design = np.column_stack([features, np.ones(len(features))])

    def fun(x: Array) -> tuple[float, Array]:
        coefficients = x.reshape(-1, outputs)
        weights = coefficients[:-1]
        total, slopes = loss(design @ coefficients)
        g = design.T @ slopes
        g[:-1] += ridge * weights
        f = total + 0.5 * ridge * float(np.square(weights).sum())
        return f / len(design), g.ravel() / len(design)

    return np.zeros(design.shape[1] * outputs), fun


def _logistic_cancer() -> _Parts:
    features, labels = _datasets().load_breast_cancer(return_X_y=True)
    signs = 2.0 * labels[:, None] - 1

    def loss(z: Array) -> tuple[float, Array]:
        return -float(special.log_expit(signs * z).sum()), -signs * special.expit(-signs * z)

    return _linear_model(features, loss)


def _softmax(dataset: str) -> _Parts:
    features, labels = getattr(_datasets(), f"load_{dataset}")(return_X_y=True)
    one_hot = np.eye(labels.max() + 1)[labels]

    def loss(z: Array) -> tuple[float, Array]:
        log_p = special.log_softmax(z, axis=1)
        return -float((one_hot * log_p).sum()), np.exp(log_p) - one_hot

    return _linear_model(features, loss, outputs=one_hot.shape[1])


def _poisson_diabetes() -> _Parts:
    features, target = _datasets().load_diabetes(return_X_y=True, scaled=False)
    y = target[:, None]

    def half_deviance(z: Array) -> tuple[float, Array]:
        mean = np.exp(z)
        return float((y * (np.log(y) - z) + mean - y).sum()), mean - y

    return _linear_model(features, half_deviance, ridge=0.0)


def _huber_diabetes() -> _Parts:
    features, target = _datasets().load_diabetes(return_X_y=True, scaled=False)
    threshold = 1.345 * 54.0  # Huber's constant, times the spread of the least-squares residuals

    def loss(z: Array) -> tuple[float, Array]:
        residuals = z - target[:, None]
        clipped = residuals.clip(-threshold, threshold)
        return float((clipped * (residuals - clipped / 2)).sum()), clipped

    return _linear_model(features, loss, ridge=0.0)


def _lennard_jones() -> _Parts:
    """Relax 135 atoms, cut as a ball from a face-centred cubic crystal and shaken."""
    sites = np.array([p for p in itertools.product(range(-4, 5), repeat=3) if sum(p) % 2 == 0])
    sites = sites[np.square(sites).sum(axis=1) <= 14]
    bond = 2 ** (1 / 6)  # the pair potential's minimum, in reduced units
    start = bond / np.sqrt(2) * sites + np.random.default_rng(0).normal(0, 0.1, sites.shape)

    def fun(x: Array) -> tuple[float, Array]:
        positions = x.reshape(-1, 3).T
        offsets = positions[:, :, None] - positions[:, None, :]
        r2 = np.square(offsets).sum(axis=0)
        np.fill_diagonal(r2, np.inf)
        inverse6 = 1 / (r2 * r2 * r2)
        g = (offsets * (24 * inverse6 * (1 - 2 * inverse6) / r2)).sum(axis=2)
        return 2 * float((inverse6 * (inverse6 - 1)).sum()), g.T.ravel()

    return start.ravel(), fun


def _deblurring() -> _Parts:
    """Undo a Gaussian blur and 1% noise on a 128 by 128 photograph, by smoothed total variation."""
    side, blur_width, noise, weight, smoothing = 128, 2.0, 0.01, 1e-3, 1e-2
    photograph = _datasets().load_sample_image("china.jpg")
    image = photograph[100 : 100 + side, 120 : 120 + side].mean(axis=2) / 255
    frequency2 = np.add.outer(np.fft.fftfreq(side) ** 2, np.fft.rfftfreq(side) ** 2)
    transfer = np.exp(-2 * (np.pi * blur_width) ** 2 * frequency2)

    def blur(u: Array) -> Array:
        return np.fft.irfft2(transfer * np.fft.rfft2(u))

    observed = blur(image) + np.random.default_rng(0).normal(0, noise, image.shape)

    def fun(x: Array) -> tuple[float, Array]:
        u = x.reshape(side, side)
        residual = blur(u) - observed
        steps = [np.roll(u, -1, axis) - u for axis in (0, 1)]
        length = np.sqrt(steps[0] ** 2 + steps[1] ** 2 + smoothing**2)
        g = blur(residual)
        for axis, step in enumerate(steps):
            flux = weight * step / length
            g += np.roll(flux, 1, axis) - flux
        return float(0.5 * np.square(residual).sum() + weight * length.sum()), g.ravel()

    return observed.flatten(), fun


_BUILDERS: dict[str, Callable[[], _Parts]] = {
    "logistic-cancer": _logistic_cancer,
    "softmax-wine": partial(_softmax, "wine"),
    "softmax-digits": partial(_softmax, "digits"),
    "poisson-diabetes": _poisson_diabetes,
    "huber-diabetes": _huber_diabetes,
    "lennard-jones": _lennard_jones,
    "deblurring": _deblurring,
}

NAMES = tuple(_BUILDERS)


def load(name: str) -> Problem:
    """One of `NAMES`."""
    return Problem(name, *_BUILDERS[name]())
