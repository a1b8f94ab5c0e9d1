"""Functions that users supply, in Python or R. An estimator among them gives its effects itself."""

from semitrial.analysis.user_functions.estimating import check_own, estimate_own
from semitrial.analysis.user_functions.problems import UserFunctionWarning
from semitrial.analysis.user_functions.python import live_function, load_own

__all__ = ["UserFunctionWarning", "check_own", "estimate_own", "live_function", "load_own"]
