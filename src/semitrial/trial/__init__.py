"""From a table's cells to a clean trial: its patients, their outcomes and their covariate terms."""
