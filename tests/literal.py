"""The paper's two-arm estimators, written the slow and obvious way, as a reference for the tests.

It builds the n × n kernel, sums over pairs, and refits for each patient left out. It shares no
code with semitrial, and must not import it.
"""

import numpy as np

METHODS = ["unadjusted", "ols", "ols_gram", "ustat", "ustat_raw", "ustat_leverage", "loo_ridge"]
WITH_ORACLES = [*METHODS, "ustat_oracle", "ustat_oracle_raw"]
RANK_TOLERANCE = 1e-6
PENALTIES = [10 ** (half / 2) for half in range(-6, 5)]


def literal_estimate(outcome, treatment, strata, covariates, method, moments=None):
    """One trial's (estimate, se); both are NaN where the method fails.

    The oracles need `moments`: the population's (means, covariances), indexed by stratum label.
    """
    y, a = np.asarray(outcome, dtype=float), np.asarray(treatment, dtype=float)
    strata, x = np.asarray(strata), np.asarray(covariates, dtype=float)
    fits = []
    for label in np.unique(strata):
        own = strata == label
        if min(a[own].sum(), (1 - a[own]).sum()) < 2:
            return np.nan, np.nan
        known = None if moments is None else (moments[0][label], moments[1][label])
        fits.append((own.mean(), *_stratum(y[own], a[own], x[own], method, known)))
    w, t, v, d = np.array(fits).T
    variance = (np.sum(w * v) + np.sum(w * (d - np.sum(w * d)) ** 2)) / len(y)
    return (float(np.sum(w * t)), float(np.sqrt(variance))) if variance > 0 else (np.nan, np.nan)


def literal_diagonal_term(outcome, treatment, strata, covariates):
    """The bias of `ols_gram`: −Σ w·[(1−π)/n1² · Σ A·h·y − π/n0² · Σ (1−A)·h·y]."""
    total = 0.0
    for label in np.unique(strata):
        own = strata == label
        y, a, z = outcome[own], treatment[own].astype(float), _whiten(_centre(covariates[own]))
        h, pi = np.diag(z @ z.T), a.mean()
        treated = (1 - pi) / a.sum() ** 2 * np.sum(a * h * y)
        control = pi / (1 - a).sum() ** 2 * np.sum((1 - a) * h * y)
        total -= own.mean() * (treated - control)
    return total


def _stratum(y, a, x, method, known):
    """The effect t, the scaled variance V and the contrast d."""
    if method == "unadjusted":
        return _difference(y, a), _spread(y, a, 0), _difference(y, a)
    if method == "loo_ridge":
        return _loo_ridge(y, a, x)
    if method in ("ols", "ols_gram"):
        return _regression(y, a, _whiten(_centre(x)), pooled=method == "ols_gram")
    if method in ("ustat", "ustat_leverage", "ustat_raw"):
        z = _whiten(x if method == "ustat_raw" else _centre(x))
        kernel = z @ z.T
    elif method in ("ustat_oracle", "ustat_oracle_raw"):
        mean, covariance = known
        inverse = np.linalg.pinv(covariance, rcond=RANK_TOLERANCE**2, hermitian=True)
        kernel = (x - mean) @ inverse @ (x - mean).T
    else:
        raise ValueError(f"There is no literal form of {method!r}.")
    return _ustat(y, a, kernel, raw=method.endswith("_raw"), sharp=method == "ustat_leverage")


def _difference(y, a):
    return y[a == 1].mean() - y[a == 0].mean()


def _spread(r, a, ddof):
    return r[a == 1].var(ddof=ddof) / a.mean() + r[a == 0].var(ddof=ddof) / (1 - a.mean())


def _centre(x):
    x = x[:, x.max(axis=0) > x.min(axis=0)]
    return x - x.mean(axis=0)


def _whiten(x):
    x = x[:, x.any(axis=0)]
    if x.shape[1] == 0:
        return x
    u, singular, _ = np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)
    return np.sqrt(len(x)) * u[:, singular > RANK_TOLERANCE * singular[0]]


def _ustat(y, a, kernel, raw, sharp):
    n, n1, n0, pi = len(y), a.sum(), (1 - a).sum(), a.mean()
    v1 = a * (y if raw else y - y[a == 1].mean())
    v0 = (1 - a) * (y if raw else y - y[a == 0].mean())
    h, distinct = np.diag(kernel), ~np.eye(n, dtype=bool)
    ell = h / n if sharp else np.zeros(n)

    def q(u, v):
        return np.sum((kernel * np.outer(u, v))[distinct])

    def q2(u, v):
        return np.sum((kernel**2 * np.outer(u, v))[distinct])

    def q_in_variance(u, v):
        return q(u, v) + q(ell * u, v) + q(u, ell * v)

    d = _difference(y, a)
    t = d - q(a - pi, v1) / (n * (n - 1) * pi**2) + q(pi - a, v0) / (n * (n - 1) * (1 - pi) ** 2)
    variance = (
        _spread(y, a, 1 if sharp else 0)
        - (1 - pi) / pi * q_in_variance(v1, v1) / (n1 * (n1 - 1))
        - pi / (1 - pi) * q_in_variance(v0, v0) / (n0 * (n0 - 1))
        - 2 * q_in_variance(v1, v0) / (n1 * n0)
    )
    variance += (
        (1 - pi) / pi**2 * np.sum(h * (1 - ell) * v1**2) / n1
        + (1 - pi) ** 2 / pi**2 * q2(v1, v1) / (n1 * (n1 - 1))
        + pi / (1 - pi) ** 2 * np.sum(h * (1 - ell) * v0**2) / n0
        + pi**2 / (1 - pi) ** 2 * q2(v0, v0) / (n0 * (n0 - 1))
        - 2 * q2(v1, v0) / (n1 * n0)
    ) / (n - 1)
    return t, variance, d


def _regression(y, a, z, pooled):
    slopes, means = {}, {}
    for arm in (0, 1):
        own_z, own_y = z[a == arm], y[a == arm]
        if pooled:
            slopes[arm] = own_z.T @ own_y / len(own_y)
        else:
            u, singular, vt = np.linalg.svd(own_z - own_z.mean(axis=0), full_matrices=False)
            kept = singular > RANK_TOLERANCE * np.sqrt(len(y))
            if kept.sum() + 1 >= len(own_y):
                return np.nan, np.nan, np.nan
            slopes[arm] = vt[kept].T @ (u[:, kept].T @ (own_y - own_y.mean()) / singular[kept])
        means[arm] = own_y.mean() - own_z.mean(axis=0) @ slopes[arm]
    t, pi = means[1] - means[0], a.mean()
    return t, _spread(y - z @ ((1 - pi) * slopes[1] + pi * slopes[0]), a, 0), t


def _loo_ridge(y, a, x):
    x, pi = _centre(x), a.mean()
    x = x / x.std(axis=0)
    mu1, mu0 = _ridge_predictions(y, x, a == 1), _ridge_predictions(y, x, a == 0)
    t = np.mean(mu1 - mu0 + a * (y - mu1) / pi - (1 - a) * (y - mu0) / (1 - pi))
    return t, _spread(y - (1 - pi) * mu1 - pi * mu0, a, 1), t


def _ridge_predictions(y, x, in_arm):
    own = np.flatnonzero(in_arm)
    penalties = len(own) * np.array(PENALTIES)

    def predict(training, new):
        """A fresh fit at each penalty, as (penalties, new patients)."""
        centre, level = x[training].mean(axis=0), y[training].mean()
        design = x[training] - centre
        systems = design.T @ design + penalties[:, None, None] * np.eye(x.shape[1])
        slopes = np.linalg.solve(systems, design.T @ (y[training] - level))
        return level + slopes @ (x[new] - centre).T

    left_out = np.hstack([predict(own[own != patient], [patient]) for patient in own])
    errors = np.sum((y[own] - left_out) ** 2, axis=1)
    best = np.flatnonzero(errors <= (1 + 1e-8) * errors.min())[-1]  # ties go to the largest
    mu = predict(own, np.arange(len(y)))[best]
    mu[own] = left_out[best]
    return mu
