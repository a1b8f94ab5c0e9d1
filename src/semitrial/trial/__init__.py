"""From a trial file to a clean table of patients and their covariate terms."""
