"""The formulas of the paper's SafeGraph appendix. Tables are (months, nodes), in dollars."""

import numpy as np

from dynclear_gym.kernels.types import Floats, Integers


def nearest_first(
    latitudes: Floats, longitudes: Floats, latitude: float, longitude: float
) -> tuple[Integers, Floats]:
    """The order of some points by their great-circle distance from one, and that distance in km."""
    north, east = np.radians([latitudes, longitudes])
    up, across = np.radians([latitude, longitude])
    haversine = np.sin((north - up) / 2) ** 2
    haversine += np.cos(north) * np.cos(up) * np.sin((east - across) / 2) ** 2
    distances = 2 * 6371 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    order = np.argsort(distances, kind="stable")
    return order, distances[order]


def households(workers: Floats, customers: Floats, employment_rate: Floats, size: Floats) -> Floats:
    """The households behind a block group's workers and customers."""
    exact = (workers / employment_rate + customers) / size
    return np.ceil(exact.round(9))  # rounding error must not add a household


def cares_payment(size: Floats, income: Floats) -> Floats:
    """What the CARES Act gives to a household of this size and yearly income."""
    full = np.where(size < 2, 1200, 2400 + 500 * (size - 2))
    threshold = np.where(size < 2, 75_000, 150_000)
    return full * np.clip(2 - income / threshold, 0, 1)


def imputed(caps: Floats) -> Floats:
    """Caps of one kind of node, without those that are 0 or NaN.

    Such a cap becomes its node's mean, or else the mean over the nodes that have one. If no node
    has one, there is no cap.
    """
    known = caps > 0
    if not known.any():
        return np.full_like(caps, np.inf)
    months = known.sum(axis=0)
    means = np.where(known, caps, 0).sum(axis=0) / np.maximum(months, 1)
    return np.where(known, caps, np.where(months > 0, means, means[months > 0].mean()))
