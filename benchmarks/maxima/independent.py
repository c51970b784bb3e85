"""The frontiers' likelihoods written out a second time, and climbed by scipy from random starts.

Nothing but the reading of formulas comes from simlab. The derivatives are JAX's. A search that
integrates uses few nodes, so the point where it ends is valued again with many.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats
from scipy import optimize

from simlab.inference.regression import Regression

jax.config.update("jax_enable_x64", True)

STARTS, FEW_NODES, MANY_NODES = 20, 48, 1200
TERM_OPTIONS = ("determinants", "sigma_u_terms", "sigma_v_terms", "scaling", "class_terms")
CLOSED_FORMS = ("half-normal", "exponential", "truncated-normal")
log_cdf = functools.partial(special.log_ndtr, series_order=8)


class Problem:
    """Least-squares residuals of unit variance, signed so that u raises them, and the unknowns."""

    def __init__(self, data, options, within=False):
        terms = {key: options.get(key) for key in TERM_OPTIONS}
        labels = options.get("entity"), options.get("time")
        self.rows = Regression(data, options["formula"], *labels, **terms)
        self.firm = self.rows.panel.firm if labels[0] else np.arange(self.rows.n)
        self.sizes = np.bincount(self.firm)
        x, y = self.rows.x, self.rows.y
        if within:
            x, y = (v - self.rows.panel.means(v)[self.firm] for v in (x[:, 1:], y))
        self.x = np.linalg.qr(x)[0] * math.sqrt(len(y))
        residuals = y - self.x @ (y @ self.x) / len(y)
        self.unit = residuals.std()
        self.y = residuals / self.unit * (1 if options["cost"] else -1)
        self.n_free = len(y) - len(self.sizes) if within else len(y)
        self.centres, self.spreads, self.bounds, self.noises = [], [], [], []
        self.spreads_of_rows = []

    def unknown(self, centre, spread, bounds=(-30, 30), option=None, level=True):
        """A function that gives an index at a point. Its starts are normal about the centre."""
        columns = np.ones((self.rows.n, 1))
        if option in self.rows.option_terms:
            z = self.rows.option_terms[option][0][:, 1:]
            columns = np.c_[columns, (z - z.mean(axis=0)) / z.std(axis=0)]
        centres = [centre] + [0.0] * (columns.shape[1] - 1)
        spreads = [spread] + [0.6] * (columns.shape[1] - 1)
        limits = [bounds] + [(-300, 300) if bounds[1] > 30 else (-8, 8)] * (columns.shape[1] - 1)
        first = 0 if level else 1
        return self.linear(columns[:, first:], centres[first:], spreads[first:], limits[first:])

    def linear(self, columns, centres, spreads, bounds):
        place = slice(len(self.centres), len(self.centres) + columns.shape[1])
        self.centres += list(centres)
        self.spreads += list(spreads)
        self.bounds += list(bounds)
        return lambda point: columns @ point[place]

    def errors(self, spread=0.1):
        level = self.x.mean(axis=0)
        free = [(None, None)] * len(level)
        line = self.linear(self.x, -0.7 * level, spread + 0.5 * np.abs(level), free)
        return lambda point: self.y - line(point)

    def scale(self, option=None, floor=-8.0):
        index = self.unknown(-0.4, 0.6, (floor, 5), option)
        return lambda point: jnp.exp(index(point))

    def noise(self, option=None, floor=-8.0):
        self.noises.append(self.scale(option, floor))
        return self.noises[-1]

    def sums(self, values):
        return jax.ops.segment_sum(values, self.firm, len(self.sizes))

    def of_firms(self, values):
        return values[np.unique(self.firm, return_index=True)[1]]


def log_mills(z):
    """log Phi(z) + z^2 / 2, by its series where the two would cancel."""
    far, near = jnp.minimum(z, -30), jnp.maximum(z, -30)
    series = jnp.log((1 - far**-2 + 3 * far**-4) / -far) - math.log(2 * math.pi) / 2
    return jnp.where(z < -30, series, log_cdf(near) + near**2 / 2)


def truncated_normal(e, sigma_v, sigma_u, mu=0.0):
    """The log density of noise plus a truncated normal (Stevenson 1980)."""
    total = jnp.hypot(sigma_u, sigma_v)
    before, after = mu / sigma_u, (mu * sigma_v / sigma_u + e * sigma_u / sigma_v) / total
    direct = stats.norm.logpdf(e, mu, total) + log_cdf(after) - log_cdf(before)
    small_u = stats.norm.logpdf(e / sigma_v) - jnp.log(total) + log_mills(after) - log_mills(before)
    return jnp.where(before < -jnp.abs(e) / sigma_v, small_u, direct)


def exponential(e, sigma_v, sigma_u):
    ratio, after = sigma_v / sigma_u, e / sigma_v - sigma_v / sigma_u
    direct = ratio**2 / 2 - e / sigma_u + log_cdf(after)
    by_mills = log_mills(after) - (e / sigma_v) ** 2 / 2
    return jnp.where(after < 0, by_mills, direct) - jnp.log(sigma_u)


def log_prior(law, u, sigma_u, other):
    x, shape = u / sigma_u, jnp.exp(other)
    if law == "lognormal":
        return stats.norm.logpdf(jnp.log(u), other, sigma_u) - jnp.log(u)
    standard = {
        "half-normal": lambda: stats.norm.logpdf(x) + math.log(2),
        "gamma": lambda: stats.gamma.logpdf(x, shape),
        "rayleigh": lambda: jnp.log(x) - x**2 / 2,
        "weibull": lambda: other + (shape - 1) * jnp.log(x) - jnp.minimum(x, 1e9) ** shape,
        "generalized-exponential": lambda: math.log(2) - x + jnp.log(-jnp.expm1(-x)),
        "truncated-skew-laplace": lambda: (
            jnp.log((1 + shape) / (1 + 2 * shape) * (2 - jnp.exp(-shape * x))) - x
        ),
    }
    return standard[law]() - jnp.log(sigma_u)


def nodes_of_u(e, sigma_v, count):
    """Gauss and Legendre's, crowded toward the lower end of the range that the noise allows."""
    t, weights = np.polynomial.legendre.leggauss(count)
    t, weights = (t[:, None] + 1) / 2, weights[:, None] / 2
    low, high = jnp.maximum(e - 7 * sigma_v, 0), jnp.maximum(e, 0) + 7 * sigma_v
    power = 2 if count == FEW_NODES else 6
    return low + (high - low) * t**power, jnp.log((high - low) * power * t ** (power - 1) * weights)


def with_noise(law, e, sigma_v, sigma_u, other, count):
    if law == "exponential":
        return exponential(e, sigma_v, sigma_u)
    if law in CLOSED_FORMS:
        return truncated_normal(e, sigma_v, sigma_u, other)
    if law == "uniform":
        top = math.sqrt(12) * sigma_u
        distance = jnp.abs(e - top / 2)
        near, far = (log_cdf((side * top / 2 - distance) / sigma_v) for side in (1, -1))
        return near + jnp.log(-jnp.expm1(far - near) / top)
    u, log_weights = nodes_of_u(e, sigma_v, count)
    terms = log_prior(law, u, sigma_u, other) + stats.norm.logpdf(e, u, sigma_v) + log_weights
    return special.logsumexp(terms, axis=0)


def path_of(problem, estimator, options):
    if "scaling" in options:
        index = problem.unknown(0, 0, option="scaling", level=False)
        return lambda point: jnp.exp(index(point))
    if estimator != "battese-coelli":
        return lambda point: jnp.ones(problem.rows.n)
    times, decay = problem.rows.panel.times, options.get("decay", "exponential")
    t = times - times.min() + 1 if decay == "kumbhakar" else times - times.max()
    t = t[:, None] / np.abs(t).max()
    columns = t if decay == "exponential" else np.c_[t, t**2]
    size = columns.shape[1]
    index = problem.linear(columns, [0] * size, [1.5] * size, [(-40, 40)] * size)
    link = {"exponential": jnp.exp, "quadratic": lambda s: 1 + s, "kumbhakar": special.expit}[decay]
    return lambda point: link(index(point))


def scaled(data, estimator, options):
    """e = v + g u, with one u for each firm. Wang and Ho's model removes each firm's means."""
    within = estimator == "true-fixed-effects"
    problem = Problem(data, options, within)
    default = "truncated-normal" if "determinants" in options else "half-normal"
    law = options.get("distribution", default)
    errors, noise = (
        problem.errors(),
        problem.noise("sigma_v_terms", -8 if law in CLOSED_FORMS else -5),
    )
    scale, path = problem.scale("sigma_u_terms", -5), path_of(problem, estimator, options)
    ranges = {
        "truncated-normal": (-3000, 3000),
        "gamma": (math.log(0.07), math.log(50)),
        "weibull": (math.log(0.3), math.log(10)),
        "lognormal": (-9, 4),
        "truncated-skew-laplace": (-5, 5),
    }
    other = problem.unknown(0, 1, ranges.get(law, (0, 0)), "determinants")

    def loglik(point, count):
        e, g, precision = errors(point), path(point), noise(point) ** -2
        if within:
            g = g - (problem.sums(g) / problem.sizes)[problem.firm]
        weight = problem.sums(precision * g * g) + 1e-60
        centre = problem.sums(precision * g * e) / weight
        kept = 1 - 1 / problem.sizes[problem.firm] if within else 1
        rest = kept * jnp.log(precision / (2 * math.pi))
        rest -= precision * (e - g * centre[problem.firm]) ** 2
        of_u = problem.of_firms(scale(point)), problem.of_firms(other(point))
        firms = with_noise(law, centre, weight**-0.5, *of_u, count)
        firms += jnp.log(2 * math.pi / weight) / 2
        return rest.sum() / 2 + firms.sum() - within * np.log(problem.sizes).sum() / 2

    return problem, loglik


def firm_term(data, estimator, options):
    """e = a + v + u, with the firm's a integrated out by the trapezoid rule."""
    within = estimator == "true-fixed-effects"
    problem = Problem(data, options, within)
    errors, noise, scale = problem.errors(), problem.noise(floor=-5), problem.scale(floor=-5)
    effect, lasting = problem.scale(floor=-4), problem.scale(floor=-6)

    def loglik(point, count):
        e, sigma_v, sigma_u = errors(point), noise(point)[0], scale(point)[0]
        sigma_w = 1e3 if within else effect(point)[0]
        sigma_h = lasting(point)[0] if estimator == "four-component" else 1e-9
        seen = problem.sizes / (sigma_v**2 + 0.4 * sigma_u**2)
        before = 1 / (sigma_w**2 + 0.4 * sigma_h**2)
        centre = seen * (problem.sums(e) / problem.sizes - 0.8 * sigma_u) + before * 0.8 * sigma_h
        centre, width = centre / (seen + before), (seen + before) ** -0.5
        a = centre[:, None] + width[:, None] * np.linspace(-8, 8, count)
        terms = problem.sums(truncated_normal(e[:, None] - a[problem.firm], sigma_v, sigma_u))
        if within:
            terms += np.log(problem.sizes)[:, None]
        else:
            terms += truncated_normal(a, sigma_w, sigma_h)
        return (special.logsumexp(terms, axis=1) + jnp.log(16 * width / (count - 1))).sum()

    return problem, loglik


def latent_classes(data, estimator, options):
    problem = Problem(data, options)
    classes = [(problem.errors(0.3), problem.noise(), problem.scale()) for _ in range(2)]
    odds = problem.unknown(0, 1, option="class_terms")
    problem.spreads_of_rows = [lambda p, c=c: jnp.hypot(c[1](p), c[2](p)) for c in classes]

    def loglik(point, count):
        first, second = (truncated_normal(*(part(point) for part in parts)) for parts in classes)
        return (jnp.logaddexp(first + odds(point), second) - jnp.logaddexp(odds(point), 0)).sum()

    return problem, loglik


def selection(data, estimator, options):
    """The second step of Greene (2010), after a probit."""
    everyone = Regression(data, options["selection"])
    z, signs = np.linalg.qr(everyone.x)[0] * math.sqrt(everyone.n), 2 * everyone.y - 1
    depth = jax.value_and_grad(lambda point: -log_cdf(signs * (z @ point)).sum())
    probit = optimize.minimize(depth, np.zeros(z.shape[1]), jac=True, tol=1e-9)
    propensity, problem = (z @ probit.x)[signs > 0], Problem(data[signs > 0], options)
    errors, noise, scale = problem.errors(), problem.noise(floor=-5), problem.scale(floor=-3)
    angle = problem.unknown(0, 1, (-math.atanh(0.99), math.atanh(0.99)))

    def loglik(point, count):
        e, sigma_v, r = errors(point), noise(point), angle(point)
        u, log_weights = nodes_of_u(e, sigma_v, count)
        terms = log_prior("half-normal", u, scale(point), 0.0) + stats.norm.logpdf(e, u, sigma_v)
        terms += log_cdf((e - u) / sigma_v * jnp.sinh(r) + propensity * jnp.cosh(r))
        return special.logsumexp(terms + log_weights, axis=0).sum()

    return problem, loglik


def correlated(data, estimator, options):
    """Pitt and Lee's model III for two periods: u in the second is truncated given the first."""
    problem = Problem(data, options)
    errors, noise = problem.errors(), problem.noise(floor=-4)
    scales, angle = [problem.scale(floor=-3) for _ in range(2)], problem.unknown(0.5, 1, (-3, 4))
    period = problem.rows.panel.period
    seen = problem.rows.panel.wide(np.ones(problem.rows.n, dtype=bool)).T

    def loglik(point, count):
        e = jnp.zeros(seen.shape).at[period, problem.firm].set(errors(point))
        sigma_v, rho = noise(point)[0], jnp.tanh(angle(point)[0])
        first, second = (scale(point)[0] for scale in scales)
        u, log_weights = nodes_of_u(e[0] * seen[0], jnp.where(seen[0], sigma_v, first), count)
        mean, spread = rho * second / first * u, second * jnp.sqrt(1 - rho**2)
        terms = stats.norm.logpdf(u, 0, first) + log_cdf(mean / spread) + log_weights
        terms += seen[0] * stats.norm.logpdf(e[0], u, sigma_v)
        terms += seen[1] * truncated_normal(e[1], sigma_v, spread, mean)
        mass = 0.25 + jnp.arcsin(rho) / (2 * math.pi)
        return (special.logsumexp(terms, axis=0) - jnp.log(mass)).sum()

    return problem, loglik


def _likelihood_of(estimator, options):
    if estimator == "true-fixed-effects" and "scaling" in options:
        return scaled
    return {
        "true-fixed-effects": firm_term,
        "true-random-effects": firm_term,
        "four-component": firm_term,
        "latent-class": latent_classes,
        "selection-frontier": selection,
        "pitt-lee-correlated": correlated,
    }.get(estimator, scaled)


def search(data, estimator, options):
    """For each start, the log-likelihood reached and the least sigma_v there, in residual SDs."""
    problem, loglik = _likelihood_of(estimator, options)(data, estimator, options)
    depth = jax.jit(jax.value_and_grad(lambda point: -loglik(point, FEW_NODES)))
    accurately = jax.jit(lambda point: loglik(point, MANY_NODES))

    def objective(point):
        value, gradient = depth(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(len(point))
        return float(value), np.asarray(gradient)

    rng, ends = np.random.default_rng(0), []
    for _ in range(STARTS):
        start = rng.normal(problem.centres, problem.spreads)
        settings = {"maxiter": 600, "maxcor": 30, "ftol": 1e-11}
        end = optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=problem.bounds, options=settings
        ).x
        height = float(accurately(end)) - problem.n_free * math.log(problem.unit)
        # A class that fits a few rows exactly has a likelihood without bound, which no fit reports.
        is_spike = any(spread(end).min() < 0.01 for spread in problem.spreads_of_rows)
        if math.isfinite(height) and not is_spike:
            least_noise = min(float(noise(end).min()) for noise in problem.noises)
            ends.append((height, least_noise, end.tolist()))
    return sorted(ends, reverse=True)
