"""The column names that CDISC's ADaM fixes."""

import re

SUBJECT = "USUBJID"
# What gives a subject several rows, in the order in which one would choose among them.
ROW_KEYS = ("PARAMCD", "AVISIT", "ATPT", "BASETYPE", "APERIOD", "ANL01FL", "DTYPE")
POPULATIONS = ("ITTFL", "FASFL", "RANDFL", "EFFFL", "PPROTFL", "SAFFL", "COMPLFL")
OUTCOMES = ("AVAL", "CHG", "PCHG")
PLANNED_ARMS = ("TRTP", "TRT01P", "ARM")
BASELINE = "BASE"
ANALYSIS_FLAG = re.compile(r"ANL\d\dFL")
