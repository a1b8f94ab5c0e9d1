"""Why an estimator can have no result, and what to do about it.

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

_SMALL_STRATA = (
    "Use a method that takes strata of any size, such as ancova, or join the small strata with "
    "`pool_strata`."
)
REMEDIES = {
    SMALL_ARM: _SMALL_STRATA,
    EMPTY_CELL: _SMALL_STRATA,
    SATURATED: "Use fewer terms, join small strata with `pool_strata`, or use ustat or ancova.",
    NOT_POSITIVE: "Check that the outcome varies; else use fewer terms or fewer strata.",
    TINY_ARM: "The trial needs more patients.",
    NO_RESIDUAL: "Adjust for fewer terms or strata, or use ancova_ridge.",
    CONFOUNDED: "Leave out the term or stratification variable that follows the arm.",
    SEPARATED: "Adjust for fewer terms or strata, or use ancova.",
    NOT_SETTLED: "Adjust for fewer terms or strata, or use ancova.",
}
