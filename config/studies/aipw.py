"""Cross-fitted augmented inverse probability weighting (AIPW), around any scikit-learn learner.

    - {file: aipw.py, function: aipw, args: {learner: ensemble.RandomForestRegressor, max_depth: 4}}

`learner` names a class within scikit-learn, and the `args` other than `folds` go to that class.
"""

from importlib import import_module

import numpy as np

try:
    import sklearn
except ImportError:
    raise ImportError("this example needs scikit-learn: `pip install scikit-learn`") from None

RIDGE = "linear_model.RidgeCV"
PENALTIES = (0.1, 3, 30, 300, 10_000)


def aipw(outcome, treatment, strata, covariates, rng, learner=RIDGE, folds=3, **settings):
    """The difference in means, its standard error, and the degrees of freedom."""
    if folds < 2:
        raise ValueError("cross-fitting needs at least two folds")
    strata = np.unique(strata, return_inverse=True)[1]
    cell = 2 * strata + treatment
    sizes = np.bincount(cell, minlength=2 * strata.max() + 2).reshape(-1, 2)
    if sizes.min() < 2:
        raise ValueError("a stratum has fewer than two patients in an arm")

    # Patients are dealt to the folds cell by cell, so that every fold has the trial's balance.
    fold = np.empty(len(outcome), dtype=int)
    fold[np.lexsort((rng.random(len(outcome)), strata, treatment))] = np.arange(len(fold)) % folds
    features = standardized(np.column_stack([covariates, np.eye(len(sizes))[strata]]))
    model = make_learner(learner, settings)
    predicted = np.empty((2, len(outcome)))
    for held_out in (fold == k for k in np.unique(fold)):
        for arm in (0, 1):
            train = ~held_out & (treatment == arm)
            predicted[arm, held_out] = predict(
                model, features[train], outcome[train], features[held_out]
            )

    # With each stratum's observed share treated as the propensity, AIPW is the stratified
    # difference in means of this adjusted outcome. That estimator has the same large-sample
    # variance under simple randomization, stratified blocks and minimization on these strata.
    share = (sizes[:, 1] / sizes.sum(axis=1))[strata]
    adjusted = outcome - (1 - share) * predicted[1] - share * predicted[0]
    means = np.bincount(cell, adjusted).reshape(-1, 2) / sizes
    squares = np.bincount(cell, (adjusted - means.flat[cell]) ** 2).reshape(-1, 2)
    weights, effects = sizes.sum(axis=1) / len(outcome), means[:, 1] - means[:, 0]
    estimate = weights @ effects
    within = weights**2 @ (squares / (sizes - 1) / sizes).sum(axis=1)
    between = weights @ (effects - estimate) ** 2 / len(outcome)
    return estimate, np.sqrt(within + between), len(outcome) - sizes.size


def make_learner(name, settings):
    module, _, kind = name.removeprefix("sklearn.").rpartition(".")
    defaults = {"alphas": PENALTIES} if name == RIDGE else {}
    return getattr(import_module(f"sklearn.{module}"), kind)(**defaults | settings)


def standardized(columns):
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
    return (columns - columns.mean(axis=0)) / spread


def predict(model, features, outcome, new_features):
    """A classifier predicts the mean of its classes, which for a binary outcome is the risk."""
    if np.ptp(outcome) == 0:  # a classifier refuses an arm without events
        return outcome[0]
    # A fresh copy, since one with `warm_start` would remember the held-out patients.
    fitted = sklearn.clone(model).fit(features, outcome)
    if hasattr(fitted, "predict_proba"):
        return fitted.predict_proba(new_features) @ fitted.classes_
    return fitted.predict(new_features)
