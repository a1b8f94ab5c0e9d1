"""The public functions. They check what they are given, then call the batched code."""

from semitrial.api.analyze import Analysis, analyze
from semitrial.api.estimate import Estimate, estimate
from semitrial.api.randomize import randomize

__all__ = ["Analysis", "Estimate", "analyze", "estimate", "randomize"]
