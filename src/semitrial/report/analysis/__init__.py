"""The analysis of one trial, as text, CSV, JSON and a page."""
