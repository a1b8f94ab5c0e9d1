"""Studies whose draws and estimates are frozen in tests/data/released."""

import hashlib

import pandas as pd
import yaml
from studies import ROOT, build, write_study

FROZEN = ROOT / "tests/data/released"
METHODS = ["unadjusted", "ols", "ols_gram", "ustat", "ustat_raw", "ustat_leverage", "loo_ridge"]
METHODS += ["ustat_oracle", "ustat_oracle_raw"]
FEW = {"replicates": 4, "batch_size": None}
TWO_WAYS = {
    "file": str(ROOT / "data/opt.csv"),
    "outcome": "V5.PD.avg",
    "treatment": {"column": "Group", "treated": "T"},
    "strata": ["Prev.preg", "Black"],
    "continuous": ["Age"],
}
SCHEMES = [
    "simple",
    {"scheme": "simple", "allocation": "2/3"},
    "block",
    {"block_size": [3, 6], "allocation": "2/3"},
    {
        "block_size": 12,
        "allocation": {"No / No": "1/4", "No / Yes": 0.5, "Yes / No": "2/3", "Yes / Yes": 0.5},
    },
    "biased_coin",
    "minimization",
    "hu_hu",
    {"scheme": "hu_hu", "probability": 0.7, "weights": {"overall": 1, "stratum": 0, "margins": 2}},
]


def bundled(name):
    study = yaml.safe_load((ROOT / f"config/studies/{name}.yaml").read_text())
    study["trial"]["file"] = str(ROOT / "config/studies" / study["trial"]["file"])
    return {"batch_size": None, "estimators": None} | study


def synthetic(model, tails, **more):
    population = {"trial": None, "synthetic": {"model": model, "tails": tails}}
    return population | FEW | {"n": 600, "p": 33, "estimators": METHODS} | more


CASES = {
    "table1": bundled("table1"),
    "indo": bundled("indo") | FEW,
    "indo_effect": bundled("indo") | FEW | {"effect": [0, 0.1]},
    "schemes": FEW | {"trial": TWO_WAYS, "n": 200, "randomization": SCHEMES},
    "normal_noise": FEW | {"outcome_model": {"noise": "normal"}, "p": 6, "estimators": METHODS},
    "no_noise": FEW | {"outcome_model": {"noise": "none"}, "effect": 1.5},
    "once": FEW | {"resample": "once"},
    "failures": FEW | {"n": 16, "replicates": 12, "randomization": "simple"},
    "model2_effect": synthetic("model2", "multivariate", effect=0.05, p=3),
} | {
    f"{model}_{tails}": synthetic(model, tails)
    for model in ("model1", "model2", "figure1")
    for tails in ("multivariate", "independent")
}


def built(case, folder):
    return build(write_study(folder, **CASES[case]))


def stored(folder, stage):
    """Each of the stage's digests as one table."""
    return [
        pd.concat(map(pd.read_parquet, sorted(digest.glob("*.parquet"))))
        for digest in folder.parent.glob(f"stages/{stage}/*")
    ]


def draws(folder):
    """The SHA-256 of every stored column of patients, noise and assignments."""
    return sorted(
        f"{stage} {name} {hashlib.sha256(values.to_numpy().tobytes()).hexdigest()}"
        for stage in ("resample", "randomize")
        for table in stored(folder, stage)
        for name, values in table.items()
    )


def estimates(folder):
    """The first replicates, and then every hundredth."""
    rows = pd.read_parquet(folder / "estimates.parquet").query("replicate<12 or replicate%100==99")
    columns = ["scenario", "replicate", "estimator", "estimate", "se", "truth", "failure"]
    return rows[columns].fillna({"failure": ""}).reset_index(drop=True)
