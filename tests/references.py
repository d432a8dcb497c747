"""Independent implementations, in SciPy, of what the package computes in its own kernels."""

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp


def sir_moments(state, span, beta, gamma, size):
    """The mean, resolvent and covariance of (S, I) after `span`. `beta` may be a function of time."""

    def equations(t, y):
        (s, i), phi, c = y[:2], y[2:6].reshape(2, 2), y[6:].reshape(2, 2)
        b = (beta(t) if callable(beta) else beta) / size
        jacobian = np.array([[-b * i, -b * s], [b * i, b * s - gamma]])
        sigma = b * s * i * np.array([[1, -1], [-1, 1]]) + np.diag([0, gamma * i])
        return [
            -b * s * i,
            b * s * i - gamma * i,
            *(jacobian @ phi).flat,
            *(jacobian @ c + c @ jacobian.T + sigma).flat,
        ]

    y = solve_ivp(equations, span, [*state, 1, 0, 0, 1, 0, 0, 0, 0], "LSODA", rtol=1e-11, atol=1e-11).y[:, -1]
    return y[:2], y[2:6].reshape(2, 2), y[6:].reshape(2, 2)


def sir_lna_loglik(frame, beta, gamma, size):
    times, states, total = frame["time"].to_numpy(), frame[["S", "I"]].to_numpy(float), 0.0
    for k in np.flatnonzero(states[:-1, 1]):
        mean, _, covariance = sir_moments(states[k], times[k : k + 2], beta, gamma, size)
        total += stats.multivariate_normal.logpdf(states[k + 1], mean, covariance)
    return total


def sir_contrast(frame, beta, gamma, size):
    """N U_N of Guy et al., equation (20), up to a constant."""
    times, states, total = frame["time"].to_numpy(), frame[["S", "I"]].to_numpy(float), 0.0
    path = states[0]
    for k in range(len(times) - 1):
        ahead, phi, covariance = sir_moments(path, times[k : k + 2], beta, gamma, size)
        error = states[k + 1] - ahead - phi @ (states[k] - path)
        total, path = total + np.log(np.linalg.det(covariance)) + error @ np.linalg.solve(covariance, error), ahead
    return total


def sir_filter(counts, start, beta, gamma, noisy=True):
    """A Kalman filter on daily Poisson counts of I: the means and covariances of (S, I) after each.

    A count of NaN is only predicted. Without noise, the means are the ODE's path.
    """
    mean, covariance, found = np.array(start, float), np.zeros((2, 2)), []
    for count in counts:
        mean, phi, added = sir_moments(mean, (0, 1), beta, gamma, sum(start))
        covariance = phi @ covariance @ phi.T + noisy * added
        if not np.isnan(count):
            gain = covariance[1] / (covariance[1, 1] + mean[1])
            mean, covariance = mean + gain * (count - mean[1]), covariance - np.outer(gain, covariance[1])
        found.append((mean, covariance))
    return tuple(map(np.array, zip(*found, strict=True)))


def rounded_normal(mean, sd):
    values = np.arange(int(mean + 12 * sd))
    return stats.rv_discrete(values=(values, np.diff(stats.norm.cdf(values + 0.5, mean, sd), prepend=0)))


def assert_peak(function, fit, names=None):
    """A Newton step on `function` from the estimate moves less than a hundredth of a standard error."""
    for name in names or fit.parameters:
        at, se = {n: fit.estimates[n].value for n in fit.parameters}, fit.estimates[name].se
        below, middle, above = (function(**{**at, name: at[name] + step * se / 20}) for step in (-1, 0, 1))
        assert above + below < 2 * middle
        assert abs((above - below) / (above + below - 2 * middle)) / 40 < 0.01


def walk_on_a_grid(counts, density, start_sd, sd):
    """A random walk seen through `density(count, x)`: the log-likelihood, and x's smoothed mean and sd."""
    x = np.linspace(-5, 5, 2001)
    step = stats.norm.pdf(x[:, None], x, sd) * (x[1] - x[0]) if sd else np.eye(len(x))
    belief, filtered, loglik = stats.norm.pdf(x, 0, start_sd) * (x[1] - x[0]), [], 0.0
    for count in counts:
        belief = (step @ belief) * density(count, x)
        loglik, belief = loglik + np.log(belief.sum()), belief / belief.sum()
        filtered.append(belief)
    later, moments = np.ones(len(x)), []
    for count, belief in zip(counts[::-1], filtered[::-1], strict=True):
        weights = belief * later / (belief @ later)
        moments.append((weights @ x, np.sqrt(weights @ x**2 - (weights @ x) ** 2)))
        later = step @ (later * density(count, x))
        later /= later.max()
    return loglik, *np.array(moments[::-1]).T
