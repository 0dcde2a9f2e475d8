"""Selection-model likelihoods written out plainly. They share no code with the package."""

import itertools

import numpy as np
from scipy import optimize, special, stats


def jacobian(function, x, step=1e-5):
    shifts = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in shifts])


def hessian(function, x, step=1e-4):
    shifts, found = step * np.eye(len(x)), np.empty((len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        same, opposite = shifts[i] + shifts[j], shifts[i] - shifts[j]
        change = function(x + same) + function(x - same)
        change -= function(x + opposite) + function(x - opposite)
        found[i, j] = found[j, i] = change / (2 * step) ** 2
    return found


def climb(function, start, curvature=None):
    """A maximum, polished by Newton steps; pass the Hessian of a nearby one to save time."""
    x = np.asarray(start, dtype=float)
    if curvature is None:
        first_steps = {"hess_inv0": np.eye(len(x)) / 1000}  # short, to stay inside the model
        x = optimize.minimize(lambda point: -function(point), x, options=first_steps).x
        curvature = hessian(function, x)
    for _ in range(40):
        step = np.linalg.solve(curvature, jacobian(function, x))
        x = x - step
        if np.abs(step).max() < 1e-8:
            return x, curvature
    raise AssertionError("the brute-force fit did not converge")


def normal_nodes(count, dimensions):
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    index = np.array(list(itertools.product(range(count), repeat=dimensions)), dtype=int)
    return points[index], (weights / weights.sum())[index].prod(axis=1)


def statuses(observed):
    return "".join(
        "O" if seen else "I" if observed[j:].any() else "D" for j, seen in enumerate(observed)
    )


def step_probabilities(pattern, y, odds, gamma):
    """P(statuses | y) when only intercepts and y matter; y has visits on its last axis.

    `odds` and `gamma` each hold the values for the steps O to I, O to D and I to I. Nobody can
    become intermittently missing, or stay so, at the last visit, but the model does not know.
    """
    total = 1.0
    for j in range(1, len(pattern)):
        gap, leave, stay = (np.exp(a + g * y[..., j]) for a, g in zip(odds, gamma, strict=True))
        if pattern[j - 1] == "O":
            total = total * {"O": 1, "I": gap, "D": leave}[pattern[j]] / (1 + gap + leave)
        elif pattern[j - 1] == "I":
            total = total * {"O": 1, "I": stay}[pattern[j]] / (1 + stay)
    return total


def by_pattern(data):
    """For each pattern: its letters, outcomes (n, visits) and predictors 1, time, arm."""
    visits = data.time.nunique()
    y = data.y.to_numpy().reshape(-1, visits)
    X = np.column_stack([np.ones(len(data)), data.time, data.arm]).reshape(-1, visits, 3)
    patterns = np.array([statuses(~np.isnan(row)) for row in y])
    return [(p, y[patterns == p], X[patterns == p]) for p in np.unique(patterns)]


def normal_loglik(groups, covariance, nodes=8):
    """The parameters are three coefficients, those of `covariance`, and three log-odds."""
    rules = {d: normal_nodes(nodes, d) for d in range(groups[0][1].shape[1])}

    def loglik(parameters, gamma):
        sigma, total = covariance(parameters[3:-3]), 0.0
        for pattern, y, X in groups:
            seen = np.array([letter == "O" for letter in pattern])
            open_ = ~seen & np.array([pattern[j - 1] != "D" or j == 0 for j in range(len(seen))])
            mean = X @ parameters[:3]
            residuals, inner = (y - mean)[:, seen], sigma[np.ix_(seen, seen)]
            total -= np.sum(residuals * np.linalg.solve(inner, residuals.T).T) / 2
            total -= len(y) * np.linalg.slogdet(2 * np.pi * inner)[1] / 2
            points, weights = rules[open_.sum()]
            slopes = np.linalg.solve(inner, sigma[np.ix_(seen, open_)])
            spread = sigma[np.ix_(open_, open_)] - sigma[np.ix_(open_, seen)] @ slopes
            full = np.repeat(np.nan_to_num(y)[:, None], len(weights), axis=1)
            centre = mean[:, open_] + residuals @ slopes
            full[:, :, open_] = centre[:, None] + points @ np.linalg.cholesky(spread).T
            total += np.log(
                step_probabilities(pattern, full, parameters[-3:], gamma) @ weights
            ).sum()
        return total

    return loglik


def logistic_mixed_loglik(groups, nodes=24):
    """A random intercept and slope; the parameters are as above, with two SDs."""
    points, weights = normal_nodes(nodes, 2)
    cells = []
    for pattern, y, X in groups:
        rows, counts = np.unique(
            np.column_stack([np.nan_to_num(y), X[:, 0, 2]]), axis=0, return_counts=True
        )
        fills = [[0, 1] if letter != "O" else [0] for letter in pattern]
        full = rows[:, None, :-1] + np.array(list(itertools.product(*fills)))
        cells.append((pattern, full, rows[:, -1], counts))

    def loglik(parameters, gamma):
        total = 0.0
        for pattern, full, arm, counts in cells:
            time = np.arange(len(pattern))
            random = parameters[3] * points[:, :1] + parameters[4] * points[:, 1:] * time
            eta = parameters[0] + parameters[1] * time + parameters[2] * arm[:, None, None] + random
            joint = np.exp(full @ eta.mT + special.log_expit(-eta).sum(axis=2)[:, None]) @ weights
            joint = joint * step_probabilities(pattern, full, parameters[-3:], gamma)
            total += counts @ np.log(joint.sum(axis=1))
        return total

    return loglik


def glm_loglik(family, inverse_link, y, X):
    """The parameters are the coefficients, the log dispersion if any, and the log-odds on X."""
    seen, p = ~np.isnan(y), X.shape[1]
    if family in ("binomial", "poisson"):
        grid = np.arange(2.0 if family == "binomial" else 60.0)
        widths = np.ones(len(grid))
    else:
        t, widths = np.polynomial.legendre.leggauss(150)
        grid = 2 + 9 * t if family == "gaussian" else np.exp(7 * t + 1)
        widths = 9 * widths if family == "gaussian" else 7 * widths * grid

    def density(value, mean, phi):
        if family == "gaussian":
            return stats.norm._pdf((value - mean) / np.sqrt(phi)) / np.sqrt(phi)
        if family == "binomial":
            return np.where(value == 1, mean, 1 - mean)
        if family == "poisson":
            return np.exp(value * np.log(mean) - mean - special.gammaln(value + 1))
        if family == "Gamma":
            return stats.gamma._pdf(value / (mean * phi), 1 / phi) / (mean * phi)
        return stats.invgauss._pdf(value * phi, mean * phi) * phi

    def loglik(parameters, gamma):
        mean, phi = inverse_link(X @ parameters[:p]), np.exp(parameters[p:-p].sum())
        odds = X @ parameters[-p:]
        kept = density(y[seen], mean[seen], phi) * special.expit(-odds[seen] - gamma * y[seen])
        lost = density(grid, mean[~seen, None], phi) * special.expit(
            odds[~seen, None] + gamma * grid
        )
        return np.log(kept).sum() + np.log(lost @ widths).sum()

    return loglik
