"""Why the MMRM or a sensitivity analysis can have no result, and the remark that it can make.

Results folders hold these reasons and are compared by them, so a released one is never reworded.
"""

UNSEEN_ARM = "an arm has fewer than two patients seen at the target visit"
UNPAIRED_VISITS = "two visits are never seen in the same patient"
SATURATED_VISIT = "the regression has no residual degree of freedom at a visit"
CONSTANT_VISIT = "the outcome has no residual variance at a visit"
NOT_CONVERGED = "the MMRM does not converge"

NO_PREDICTION = "too few of an arm's patients stay to predict the missing outcomes"

REFIT_FAILED = "the MMRM cannot be refitted without one of the patients"
NO_REFERENCE = "the strategy needs an effect at a visit where the arms cannot be compared"

UNSEEN_LEVEL = "unseen_level"
