"""The method written the slow, obvious way, sharing no code with the package."""

import numpy as np
from scipy import linalg, optimize


def arrays(data):
    """y, base and the arm of `cases.trial`, a row a subject."""
    wide = data.pivot(index="id", columns="week", values="y").to_numpy()
    first = data.groupby("id").first()
    return wide, first.base.to_numpy(), (first.arm == "drug").to_numpy().astype(int)


def design(base, arm, visits):
    return np.column_stack([np.eye(visits), arm * np.eye(visits), np.full(visits, base)])


def reml(y, base, arm, by_arm):
    """Coefficients and each arm's covariance, from the likelihood of all the stacked outcomes."""
    visits, seen = y.shape[1], ~np.isnan(y)
    X = np.vstack([design(b, a, visits)[o] for b, a, o in zip(base, arm, seen, strict=True)])
    lower = np.tril_indices(visits)

    def unpack(x):
        roots = np.zeros((2, visits, visits))
        roots[:, *lower] = x.reshape(1 + by_arm, -1)
        return roots @ roots.mT

    subject, visit = np.nonzero(seen)

    def solve(x):
        V = unpack(x)[arm[subject, None], visit[:, None], visit] * (subject[:, None] == subject)
        weighted = np.linalg.solve(V, X)
        beta = np.linalg.solve(X.T @ weighted, weighted.T @ y[seen])
        r = y[seen] - X @ beta
        logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ weighted)[1]
        return logs + r @ np.linalg.solve(V, r), beta

    start = np.tile(3 * np.eye(visits)[lower], 1 + by_arm)
    x = optimize.minimize(lambda x: solve(x)[0], start, jac="3-point", tol=1e-7).x
    return solve(x)[1], unpack(x)


def distribution(strategy, e, own, reference, A, R):
    if strategy == "MAR" or e == len(own):
        return own, A
    if strategy == "CR" or e == 0:
        return reference, R
    if strategy == "LMCF":
        return np.r_[own[:e], np.full(len(own) - e, own[e - 1])], A
    later = reference[e:] + (own[e - 1] - reference[e - 1]) * (strategy == "CIR")
    K = R[e:, :e] @ np.linalg.inv(R[:e, :e])
    mixing = np.block([[np.eye(e), np.zeros_like(K.T)], [K, np.eye(len(own) - e)]])
    apart = linalg.block_diag(A[:e, :e], R[e:, e:] - K @ R[:e, e:])
    return np.r_[own[:e], later], mixing @ apart @ mixing.T


def impute(y, base, arm, events, strategy, beta, covariances):
    filled = y.copy()
    for row, b, a, e in zip(filled, base, arm, events, strict=True):
        own, reference = (design(b, which, len(row)) @ beta for which in (a, 0))
        mean, C = distribution(strategy, e, own, reference, covariances[a], covariances[0])
        o = ~np.isnan(row)
        row[~o] = mean[~o] + C[~o][:, o] @ np.linalg.solve(C[o][:, o], (row - mean)[o])
    return filled


def ancova(filled, base, arm):
    """The difference and the two means, in the order of `tidy`."""
    coef = np.linalg.lstsq(np.column_stack([np.ones(len(arm)), arm, base]), filled)[0]
    control = coef[0] + coef[2] * base.mean()
    return np.column_stack([coef[1], control, control + coef[1]]).ravel()
