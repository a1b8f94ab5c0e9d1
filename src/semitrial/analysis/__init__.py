"""From arm means to effects: contrasts, intervals and tests, and the analysis of one trial."""
