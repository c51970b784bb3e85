"""Recovers a signal from observations that carry normal noise of known size."""

import math

import numpy as np

# Second moment of the kernel whose Fourier transform is (1 - t^2)^3 on [-1, 1].
KERNEL_VARIANCE = 6.0


def bandwidth(observed: np.ndarray, noise_sd: float) -> float:
    """Minimise the asymptotic integrated squared error, were the signal normal."""
    signal_sd = math.sqrt(max(observed.var() - noise_sd**2, observed.var() / 10))
    roughness = 3 / (8 * math.sqrt(math.pi) * signal_sd**5)
    h = np.geomspace(max(signal_sd / 100, noise_sd / 15), observed.std() + noise_sd, 300)
    t = (np.arange(200) + 0.5) / 200
    amplified = (1 - t**2) ** 6 * np.exp(np.outer(noise_sd / h, t) ** 2)
    variance = amplified.mean(axis=1) / (math.pi * len(observed) * h)
    return float(h[np.argmin(variance + h**4 * KERNEL_VARIANCE**2 * roughness / 4)])


def density(observed: np.ndarray, noise_sd: float) -> tuple[np.ndarray, np.ndarray]:
    """A grid, and the deconvoluting kernel estimate of the signal's density (Ryu, section 1.4)."""
    h = bandwidth(observed, noise_sd)
    low, high = observed.min() - 60 * h, observed.max() + 60 * h
    size = 2 ** min(20, math.ceil(math.log2(40 * (high - low) / h)))
    counts, edges = np.histogram(observed, size, (low, high), density=True)
    t = np.minimum(2 * math.pi * h * np.fft.rfftfreq(size, edges[1] - edges[0]), 1)
    window = (1 - t**2) ** 3 * np.exp(0.5 * (noise_sd * t / h) ** 2)
    return (edges[:-1] + edges[1:]) / 2, np.fft.irfft(np.fft.rfft(counts) * window)


def conditional_densities(
    observed: np.ndarray, noise_sd: float, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each given y, a row of points x and a row of f(x | y) (Ryu, section 1.4)."""
    z = np.linspace(-5, 5, 201)
    points = given[:, None] + noise_sd * z
    signal = np.interp(points, *density(observed, noise_sd))
    heights = np.exp(-z * z / 2) * np.maximum(signal, 1e-300)  # this kernel has negative lobes
    return points, heights / (heights.sum(axis=1, keepdims=True) * noise_sd * (z[1] - z[0]))


def conditional_modes(observed: np.ndarray, noise_sd: float) -> np.ndarray:
    """For each observation y, the x that maximises f_noise(y - x) f_signal(x)."""
    grid, values = density(observed, noise_sd)
    best, modes = np.zeros(len(observed)), observed.copy()
    for z in np.linspace(-5, 5, 501):
        candidate = observed + z * noise_sd
        height = math.exp(-z * z / 2) * np.interp(candidate, grid, values)
        modes = np.where(height > best, candidate, modes)
        best = np.maximum(best, height)
    return modes
