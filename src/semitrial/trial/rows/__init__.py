"""From a file's rows to one row for each patient."""
