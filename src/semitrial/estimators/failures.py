"""Why an estimator can have no result. words/failures.toml has the remedies.

Results folders hold these reasons and are compared by them, so a released one is never reworded.
"""

SMALL_ARM = "an arm has fewer than two patients in a stratum"
SATURATED = "the regression has no residual degree of freedom in an arm"
NOT_POSITIVE = "the variance estimate is not positive"
TINY_ARM = "an arm has fewer than two patients"
EMPTY_CELL = "a stratum has no patient in an arm"
NO_RESIDUAL = "the regression has no residual degree of freedom"
CONFOUNDED = "the strata and terms tell the arms apart"
SEPARATED = "the outcome is separated, so the logistic model has no finite effect"
NOT_SETTLED = "the logistic fit does not converge"
NO_EVENTS = "neither arm has an event, so there is no ratio"
NO_FINITE_RATE = "the patients without events are separated, so the model has no finite effect"
RATES_NOT_SETTLED = "the fit of the rates does not converge"
NO_EVENT = "an arm has no event"
NOT_COMPARED = "among the patients at risk at each event, the strata and terms tell the arms apart"
MONOTONE = "the likelihood is monotone, so the Cox model has no finite hazard ratio"
COX_NOT_SETTLED = "the Cox fit does not converge"
