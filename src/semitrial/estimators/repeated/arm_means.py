"""The MMRM's arm means at the target visit, their covariance and their degrees of freedom."""

from dataclasses import dataclass, field

import numpy as np

from semitrial.base.arrays import Floats, dot
from semitrial.estimators.repeated import reml
from semitrial.estimators.repeated.failures import UNSEEN_LEVEL
from semitrial.estimators.repeated.model import Model, outcomes_by_visit
from semitrial.estimators.repeated.patterns import flat
from semitrial.estimators.trials import Across, ArmMeans, Trials, texts

VARIANCES = ("kenward_roger", "model")

# Values in one group's largest arrays: enough to hide NumPy's call overhead, and no more.
_GROUP_VALUES = 500_000


@dataclass(frozen=True)
class MmrmMeans(ArmMeans):
    """`df` is (B, K): for the control's mean, and then for each other arm less the control."""

    means_df: Floats = field(kw_only=True)  # (B, K): for each arm's own mean

    @property
    def df_of_effects(self) -> Floats:
        return self.df[:, 1:]

    @property
    def df_of_means(self) -> Floats:
        return self.means_df


def mmrm(trials: Trials, variance: str, across: Across) -> MmrmMeans:
    if variance not in VARIANCES:
        raise ValueError(f"The MMRM has no variance {variance!r}.")
    (count, n, visits), arms = outcomes_by_visit(trials).shape, trials.arm_count
    q = arms + trials.stratum_count - 1 + trials.covariates.shape[1]
    in_grams = min(n, 2**visits) * (q + visits) ** 2
    in_derivatives = visits**2 * max(visits, q) * max(visits * arms, q)
    step = max(_GROUP_VALUES // (n * (q + visits) + in_grams + in_derivatives), 1)

    means, df, means_df = np.empty((3, count, arms))
    covariance, failure, remark = np.empty((count, arms, arms)), texts(count), texts(count)
    for start in range(0, count, step):
        model = Model(trials, across, which := slice(start, start + step))
        predictions = model.under_control[:, :, -1]
        means[which] = model.coefficients[:, -1, :1] + model.effects[:, -1]
        with np.errstate(all="ignore"):
            of_fit, df[which], means_df[which] = _inference(model, variance)
        # The arms' predictions differ by constants, so U'U is the same in every cell.
        of_sampling = predictions.var(axis=1) / n
        covariance[which] = model.scale[:, -1, None, None] ** 2 * of_fit
        covariance[which] += of_sampling[:, None, None]

        failure[which] = model.failure
        remark[which][model.has_unseen_level] = UNSEEN_LEVEL
    failed = failure != ""
    covariance[failed], df[failed], means_df[failed], remark[failed] = 0, 1, 1, ""
    return MmrmMeans(means, covariance, df, failure, np.full(count, -1), remark, means_df=means_df)


def _inference(model: Model, variance: str) -> tuple[Floats, Floats, Floats]:
    """The covariance of the fitted arm means, and the df of the contrasts and of the means."""
    fit, arms, w = model.fit, model.arm_count, model.parameter_covariance
    count, visits, q = fit.beta.shape
    # L picks the control's mean and the effects at the target visit, and `sums` the arm means.
    picks = model.completion[:, (visits - 1) * q :][:, :arms]
    sums = np.eye(arms)
    sums[:, 0] = 1

    z = picks @ fit.phi  # LΦ, (B, K, Jq)
    by_design = z.reshape(count, arms, 1, visits, q) @ fit.grams.dd[:, None]
    moved = np.stack([fit.derivatives(by_design[:, a]) for a in range(arms)], axis=1)  # LΦ·A_r
    covariance = z @ picks.mT  # LΦL'

    moved_means = (sums @ flat(moved)).reshape(moved.shape)
    df = _satterthwaite(covariance, z, moved, w)
    means_df = _satterthwaite(sums @ covariance @ sums.T, sums @ z, moved_means, w)
    if variance == "kenward_roger":
        covariance = covariance + _kenward_roger(fit, z, moved, w)
    return sums @ covariance @ sums.T, df, means_df


def _satterthwaite(covariance: Floats, z: Floats, moved: Floats, w: Floats) -> Floats:
    """2v²/(g'Wg), where v = lΦl' and its gradient has g_r = lΦ·A_r·Φl'."""
    gradient = dot(moved, z[:, :, None, :])
    return 2 * np.diagonal(covariance, axis1=1, axis2=2) ** 2 / dot(gradient @ w, gradient)


def _kenward_roger(fit: reml.Likelihood, z: Floats, moved: Floats, w: Floats) -> Floats:
    """2·LΦ·Σ_rs W_rs·(Q_rs − A_r·Φ·A_s)·ΦL', where Q_rs = X'V⁻¹·V_r·V⁻¹·V_s·V⁻¹X."""
    precision, (count, visits, _) = fit.precision, fit.sigma.shape
    # Σ_rs W_rs·E_r·P·E_s has, at (a, d), the sum over b and c of cov(Σ_ab, Σ_cd)·P_bc.
    entries = reml.entry_covariance(w, visits).transpose(0, 2, 3, 1, 4)
    middle = (flat(precision) @ entries.reshape(count, visits**2, -1)).reshape(precision.shape)
    q = fit.grams.kronecker(precision @ middle @ precision)
    return 2 * (z @ q @ z.mT - flat(moved @ fit.phi[:, None]) @ flat(w[:, None] @ moved).mT)
