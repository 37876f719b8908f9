"""True curves on [0, 1] that the benchmarks share."""

import numpy as np


def sine_bump(x):
    """Example 1 of the paper, from Fan and Gijbels (1995)."""
    u = 4 * x - 2
    return np.sin(2 * u) + 2 * np.exp(-16 * u**2)


def line_bump(x):
    """Example 2 of the paper, from Fan and Gijbels (1995)."""
    return 4 * x - 2 + 2 * np.exp(-256 * (x - 0.5) ** 2)


def heavisine(x):
    """Example 3 of the paper, from Donoho and Johnstone (1994)."""
    steps = np.sign(x - 0.3) + np.sign(0.72 - x)
    return 8.8 * np.sin(4 * np.pi * x) - 2.2 * steps


def doppler(x):
    """Example 4 of the paper, from Donoho and Johnstone (1994)."""
    return 22 * np.sqrt(x - x**2) * np.sin(2.1 * np.pi / (x + 0.05))


def arch(x):
    return 2 * np.sin(np.pi * x)


def growth(x):
    return np.exp(2 * x)


def two_peaks(x):
    return 2e5 * x**11 * (1 - x) ** 6 + 1e4 * x**3 * (1 - x) ** 10


def flat(x):
    return np.zeros_like(x)


def line(x):
    return 2 * x


def sine(x):
    return np.sin(2 * np.pi * x)


def waves(x):
    return sine(4 * x)


def plateau(x):
    return 2 * np.tanh(8 * (x - 0.4))


KINKS = (0.3, 0.7)


def broken_line(x):
    return np.interp(x, [0, *KINKS, 1], [0, 2, 0.5, 1.5])


GU_WAHBA = (arch, growth, two_peaks, flat)
