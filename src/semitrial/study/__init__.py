"""The study file: its text, its typed model, and the scenarios of its grid."""
