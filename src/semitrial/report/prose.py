"""The study's design, in words."""

from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

from semitrial.estimators.catalogue import ESTIMATORS
from semitrial.randomization.schemes import SCHEMES
from semitrial.report.results import Results, shown
from semitrial.report.sample_sizes import is_planning
from semitrial.trial.patients import describe_left_out

_MODELS = {
    "model1": "Model 1 of Gu, Liu and Ma (2025), with a continuous outcome",
    "model2": "Model 2 of Gu, Liu and Ma (2025), with a binary outcome",
    "figure1": "Model 1 of Gu, Liu and Ma (2025) with the identity as its scale matrix",
}
_TAILS = {"multivariate": "multivariate t", "independent": "mixed from independent t variables"}
_GROUPS = {
    "linear": "the continuous variables",
    "indicators": "indicators of the categories",
    "squares": "squares",
    "products": "products of pairs",
    "by_category": "products with the indicators",
    "splines": "a spline in each continuous variable",
}
_NOISE = {
    "residuals": "Each simulated outcome is the fitted mean plus one of that arm's residuals.",
    "normal": "Each simulated outcome is the fitted mean plus normal noise.",
    "none": "Each simulated outcome is the fitted mean, with no noise.",
    "bernoulli": "Each simulated outcome is a Bernoulli draw from the fitted risk.",
}


def _joined(items: Iterable[Any], word: str = "and") -> str:
    *first, last = [shown(item) for item in items] or ["none"]
    return f"{', '.join(first)} {word} {last}" if first else last


def aim(results: Results) -> str:
    default = "Compare the bias, precision and coverage of covariate adjustments by simulation."
    if is_planning(results):
        default = "Find how many patients each covariate adjustment needs, and whether it is safe."
    return results.study["aim"] or default


def design(results: Results) -> dict[str, str]:
    study = results.study
    kept = "One sample of patients is kept, and only the randomization is repeated. "
    count = f"{study['replicates']:,} trials of {_joined(study['n'], 'or')} patients"
    return _population(results) | {
        "Simulated trials": f"{count} in each scenario, from seed {study['seed']}. "
        + (kept if study["resample"] == "once" else ""),
        "Randomization": " ".join(_randomization(each) for each in study["randomization"]),
        "Estimand": _estimand(results),
        "Adjustment": _adjustment(results),
        "Inference": f"Two-sided {100 * study['level']:g}% Wald intervals on normal quantiles.",
    }


def estimators(results: Results) -> dict[str, str]:
    return {
        name: ESTIMATORS[each].description
        if isinstance(each, str)
        else f"the function {each['function']} in {PurePosixPath(each['file']).name}"
        for name, each in zip(results.estimators, results.study["estimators"], strict=True)
    }


def _population(results: Results) -> dict[str, str]:
    facts, trial = results.population.facts, results.study["trial"]
    if not trial:
        covariates = f"The 30 prognostic covariates are {_TAILS[facts['tails']]}"
        model = f"{_MODELS[facts['model']]}, in four strata."
        return {"Population": f"{model} {covariates}, with 5 degrees of freedom."}
    control, treated = (
        f"{fit['patients']} in arm {arm}"
        for fit, arm in zip(facts["fits"], facts["arms"], strict=True)
    )
    event = f" (event: {trial['event']})" if trial["event"] else ""
    roles = (f"{k.title()}: {_joined(trial[k])}." for k in ("strata", "continuous", "categorical"))
    return {
        "Source trial": f"{PurePosixPath(trial['file']).name}, of {facts['rows_read']} rows. "
        f"Patients used: {treated} (treated) and {control} (control). "
        f"Left out: {describe_left_out(facts['left_out'])}.",
        "Variables": f"Outcome: {trial['outcome']}{event}. {' '.join(roles)}",
        "Population": "The trial's patients, drawn with replacement. Each arm has its own additive "
        f"{'logistic ' if facts['binary'] else ''}model, in "
        f"{_joined(['the strata', *(_GROUPS[group] for group in facts['model_terms'])])}. "
        + _NOISE[facts["noise"]],
    }


def _randomization(settings: Mapping[str, Any]) -> str:
    text = SCHEMES[settings["scheme"]].description
    if sizes := settings.get("block_size"):
        text += f" of {_joined(sizes, 'or')}" + (" at random" if len(sizes) > 1 else "")
    if chance := settings.get("probability"):
        text += f", favouring balance with probability {chance:g}"
    if settings["scheme"] == "hu_hu":
        text += f" (weights: {_joined(f'{k} {w:g}' for k, w in settings['weights'].items())})"
    share = settings["allocation"]
    if isinstance(share, Mapping):
        treated = _joined(f"{100 * part:.3g}% in stratum {name}" for name, part in share.items())
    else:
        treated = f"{100 * share:.3g}%"
    return f"{text[0].upper()}{text[1:]}, treating {treated}."


def _estimand(results: Results) -> str:
    study = results.study
    kind = "risk difference" if results.population.binary else "difference in mean outcome"
    among = "the one sample" if study["resample"] == "once" else "the population"
    text = f"The {kind} in {among}, treated minus control."
    if study["effect"]:
        scale = "logits" if results.population.binary else "means"
        text += f" The treated {scale} are shifted to make it {_joined(study['effect'], 'or')}."
    return text


def _adjustment(results: Results) -> str:
    study = results.study
    counts = _joined(dict.fromkeys(scenario["terms"] for scenario in results.scenarios), "or")
    source = "the model's covariates"
    if study["trial"]:
        source = _joined(_GROUPS[group] for group in study["terms"])
    padded = " Each p takes the first p of them, and pads with noise." if study["p"] else ""
    scope = "Within each stratum" if len(results.population.strata.labels) > 1 else "In one stratum"
    return f"{scope}, for {counts} terms, from: {source}.{padded}"
