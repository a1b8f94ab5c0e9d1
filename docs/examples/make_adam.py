"""Write an invented blood-pressure trial as adsl.xpt and advs.xpt, in the current folder.

adsl.xpt has a row for each subject, screen failures included. advs.xpt has ADaM's basic data
structure: a row for each subject, parameter and visit. A few measurements are taken twice, and
ANL01FL marks the one to analyse. Some subjects drop out. Their last value is carried forward to
the next visit only, in a row whose DTYPE is LOCF.
"""

import numpy as np
import pandas as pd
import pyreadstat

SEED = 2025
SITES = {"101": 48, "102": 42, "103": 36, "104": 30, "105": 30, "106": 24, "107": 24, "108": 18}
ARMS = {"Placebo": 0.0, "Low Dose": 0.55, "High Dose": 1.0}  # shares of the full effect
WEEKS = (4, 12, 24)
SCREEN_FAILURES = 1  # at each site
# The name, the mean and SD at baseline, and the high dose's effect at week 24.
PARAMETERS = {
    "SYSBP": ("Systolic Blood Pressure (mmHg)", 152, 12, -8),
    "DIABP": ("Diastolic Blood Pressure (mmHg)", 94, 7, -4),
    "PULSE": ("Pulse Rate (beats/min)", 74, 9, 0),
}
LABELS = {
    "STUDYID": "Study Identifier",
    "USUBJID": "Unique Subject Identifier",
    "SITEID": "Study Site Identifier",
    "TRT01P": "Planned Treatment for Period 01",
    "AGE": "Age",
    "SEX": "Sex",
    "BMIBL": "Baseline BMI (kg/m^2)",
    "ITTFL": "Intent-To-Treat Population Flag",
    "EOSSTT": "End of Study Status",
    "LSTWEEK": "Week of Last Visit",
    "TRTP": "Planned Treatment",
    "PARAMCD": "Parameter Code",
    "PARAM": "Parameter",
    "AVISIT": "Analysis Visit",
    "AVISITN": "Analysis Visit (N)",
    "AVAL": "Analysis Value",
    "BASE": "Baseline Value",
    "CHG": "Change from Baseline",
    "ABLFL": "Baseline Record Flag",
    "ANL01FL": "Analysis Flag 01",
    "DTYPE": "Derivation Type",
}


def subjects(rng: np.random.Generator) -> pd.DataFrame:
    """Randomized within each site, in blocks of six."""
    rows = []
    for site, size in SITES.items():
        arms = [str(arm) for _ in range(size // 6) for arm in rng.permutation([*ARMS] * 2)]
        for number, arm in enumerate(arms + [""] * SCREEN_FAILURES, start=1):
            last_week = rng.choice([4, 12, 24], p=[0.04, 0.05, 0.91])
            status = "COMPLETED" if last_week == WEEKS[-1] else "DISCONTINUED"
            rows.append(
                {
                    "STUDYID": "BP01",
                    "USUBJID": f"BP01-{site}-{number:03}",
                    "SITEID": site,
                    "TRT01P": arm,
                    "AGE": round(np.clip(rng.normal(59, 10), 30, 85)),
                    "SEX": str(rng.choice(["F", "M"])),
                    "BMIBL": round(rng.normal(29, 4), 1),
                    "ITTFL": "Y" if arm else "N",
                    "EOSSTT": status if arm else "",
                    "LSTWEEK": last_week if arm else np.nan,
                }
            )
    return pd.DataFrame(rows)


def vital_signs(rng: np.random.Generator, adsl: pd.DataFrame) -> pd.DataFrame:
    site_effects = dict(zip(SITES, rng.normal(0, 0.2, len(SITES)), strict=True))
    rows = []
    for subject in adsl[adsl["ITTFL"] == "Y"].itertuples():
        risk = 0.025 * (subject.AGE - 59) + 0.04 * (subject.BMIBL - 29)
        for code, (name, mean, sd, effect) in PARAMETERS.items():
            usual = mean + sd * (risk + site_effects[subject.SITEID] + rng.normal(0, 0.75))
            base = round(usual + sd * rng.normal(0, 0.5))
            for week in (0, *(week for week in WEEKS if week <= subject.LSTWEEK)):
                expected = usual + effect * (0.25 + ARMS[subject.TRT01P]) * (week / 24) ** 0.5
                is_taken_twice = week > 0 and rng.random() < 0.03
                for flag in [""] * is_taken_twice + ["Y"]:
                    value = round(expected + sd * rng.normal(0, 0.6)) if week else base
                    rows.append(
                        {
                            "STUDYID": subject.STUDYID,
                            "USUBJID": subject.USUBJID,
                            "TRTP": subject.TRT01P,
                            "ITTFL": subject.ITTFL,
                            "PARAMCD": code,
                            "PARAM": name,
                            "AVISIT": f"Week {week}" if week else "Baseline",
                            "AVISITN": week,
                            "AVAL": value,
                            "BASE": base,
                            "CHG": value - base if week else np.nan,
                            "ABLFL": "" if week else "Y",
                            "ANL01FL": flag,
                            "DTYPE": "",
                        }
                    )
            if missed := [week for week in WEEKS if week > subject.LSTWEEK]:
                visit = {"AVISIT": f"Week {missed[0]}", "AVISITN": missed[0]}
                rows.append(rows[-1] | visit | {"DTYPE": "LOCF"})
    return pd.DataFrame(rows)


def main() -> None:
    rng = np.random.default_rng(SEED)
    adsl = subjects(rng)
    for name, table in (("ADSL", adsl), ("ADVS", vital_signs(rng, adsl))):
        file, labels = f"{name.lower()}.xpt", [LABELS[column] for column in table]
        pyreadstat.write_xport(
            table, file, table_name=name, column_labels=labels, file_format_version=5
        )
        print(f"{file}: {len(table):,} rows")


if __name__ == "__main__":
    main()
