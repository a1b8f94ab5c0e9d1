"""A study file, read and checked against the files that it names."""
