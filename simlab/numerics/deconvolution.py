"""Recovers a signal x from observations y = x + noise, where the noise is normal with a known SD.

The signal's density is estimated with a deconvoluting kernel (Ryu, section 1.4). The kernel has
the Fourier transform (1 - t^2)^3 on [-1, 1], and h is its bandwidth.
"""

import math

import numpy as np

# The second moment of the kernel.
KERNEL_VARIANCE = 6.0

# The signal gets at least 1 / this of the observed variance, which the noise's may exceed.
MOST_VARIANCE_RATIO = 10
# The narrowest bandwidth that is tried is the larger of the signal's and the noise's SD, each over
# its divisor. The second keeps exp((noise_sd / h)^2) from overflowing.
SIGNAL_DIVISOR = 100
NOISE_DIVISOR = 15
N_BANDWIDTHS = 300
# The nodes of the midpoint rule for the integral over t in the estimate's variance.
N_FREQUENCIES = 200

# The grid goes this many bandwidths past the data, because the FFT wraps around at its ends.
GRID_MARGIN = 60
# Bins must be narrow beside the kernel. Their number is a power of 2, capped to bound memory.
BINS_PER_BANDWIDTH = 40
MOST_BINS_LOG2 = 20

# The signal is sought within this many noise SDs of an observation.
NOISE_SDS = 5
# The kernel has negative lobes, so the estimated density is raised to this before it is normalised.
LEAST_DENSITY = 1e-300


def bandwidth(observed: np.ndarray, noise_sd: float) -> float:
    """The h that would minimise the asymptotic integrated squared error of a normal signal."""
    signal_variance = max(observed.var() - noise_sd**2, observed.var() / MOST_VARIANCE_RATIO)
    signal_sd = math.sqrt(signal_variance)
    narrowest = max(signal_sd / SIGNAL_DIVISOR, noise_sd / NOISE_DIVISOR)
    h = np.geomspace(narrowest, observed.std() + noise_sd, N_BANDWIDTHS)

    t = (np.arange(N_FREQUENCIES) + 0.5) / N_FREQUENCIES
    squared_transform = (1 - t**2) ** 6 * np.exp(np.outer(noise_sd / h, t) ** 2)
    variance = squared_transform.mean(axis=1) / (math.pi * len(observed) * h)

    roughness = 3 / (8 * math.sqrt(math.pi) * signal_sd**5)  # the integral of f''(x)^2
    squared_bias = h**4 * KERNEL_VARIANCE**2 * roughness / 4
    return float(h[np.argmin(variance + squared_bias)])


def density(observed: np.ndarray, noise_sd: float) -> tuple[np.ndarray, np.ndarray]:
    """A grid, and the estimate of the signal's density on it (Ryu, section 1.4)."""
    h = bandwidth(observed, noise_sd)
    low = observed.min() - GRID_MARGIN * h
    high = observed.max() + GRID_MARGIN * h
    bins_wanted = BINS_PER_BANDWIDTH * (high - low) / h
    n_bins = 2 ** min(MOST_BINS_LOG2, math.ceil(math.log2(bins_wanted)))
    histogram, edges = np.histogram(observed, n_bins, (low, high), density=True)
    centres = (edges[:-1] + edges[1:]) / 2

    # Multiply the histogram's Fourier transform by the kernel's, and divide it by the noise's.
    t = np.minimum(2 * math.pi * h * np.fft.rfftfreq(n_bins, edges[1] - edges[0]), 1)
    window = (1 - t**2) ** 3 * np.exp(0.5 * (noise_sd * t / h) ** 2)
    return centres, np.fft.irfft(np.fft.rfft(histogram) * window)


def conditional_densities(
    observed: np.ndarray, noise_sd: float, y_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of ``y_values``, a row of points x and a row of f(x | y) (Ryu, section 1.4)."""
    z = np.linspace(-NOISE_SDS, NOISE_SDS, 201)
    points = y_values[:, None] + noise_sd * z
    signal_density = np.interp(points, *density(observed, noise_sd))
    joint_density = np.exp(-z * z / 2) * np.maximum(signal_density, LEAST_DENSITY)
    integrals = joint_density.sum(axis=1, keepdims=True) * noise_sd * (z[1] - z[0])
    return points, joint_density / integrals


def conditional_modes(observed: np.ndarray, noise_sd: float) -> np.ndarray:
    """For each observation y, the x that maximises f_noise(y - x) f_signal(x)."""
    grid, signal_density = density(observed, noise_sd)
    modes = observed.copy()
    highest = np.zeros(len(observed))
    for z in np.linspace(-NOISE_SDS, NOISE_SDS, 501):
        candidates = observed + z * noise_sd
        joint_density = math.exp(-z * z / 2) * np.interp(candidates, grid, signal_density)
        modes = np.where(joint_density > highest, candidates, modes)
        highest = np.maximum(highest, joint_density)
    return modes
