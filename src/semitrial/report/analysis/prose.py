"""The estimand and the method of one trial's analysis, in words for a study report."""

from semitrial.analysis.findings import Findings, describe
from semitrial.errors import counted, joined
from semitrial.estimators.spec import EstimatorSpec
from semitrial.estimators.whole_trial.variances import VARIANCES
from semitrial.report.analysis.events import meaning, numbers_statement
from semitrial.report.analysis.tables import effect_texts, p_value
from semitrial.report.words import randomization
from semitrial.spec.trial import TrialSpec

_IMPUTED = (
    "A missing continuous covariate was replaced by its mean over all arms, with an "
    "indicator of that among the terms, and a missing category was a level of its own."
)


def summary(findings: Findings) -> list[str]:
    """The primary result, a sentence for each treated arm."""
    trial, request = findings.trial, findings.request
    words, sentences = trial.kind.contrasts[request.contrast.name], []
    for effect, (value, _, ends) in zip(findings.effects, effect_texts(findings), strict=True):
        if effect.method != findings.primary:
            continue
        lead = f"The {words}, {effect.arm} {request.contrast.relation} {trial.arms[0]},"
        if effect.failure:
            sentences.append(f"{lead} could not be estimated.")
            continue
        tests = [f"p {_is(effect.p_value)}"]
        tests += [f"after Holm's adjustment, p {_is(effect.p_holm)}"] * (len(trial.arms) > 2)
        interval = f"{100 * request.level:g}% confidence interval {ends}"
        sentences.append(f"{lead} was {value} ({interval}; {'; '.join(tests)}).")
        if request.margin:
            p = findings.tests[effect.method, effect.arm]
            one_sided = p.get("p_noninferiority_holm", p["p_noninferiority"])
            verdict = "shown" if one_sided < (1 - request.level) / 2 else "not shown"
            adjusted = ", after Holm's adjustment" * (len(trial.arms) > 2)
            sentences[-1] += (
                f" Non-inferiority at the margin {request.margin.bound:g} was {verdict} (one-sided "
                f"p {_is(one_sided)}{adjusted})."
            )
    return sentences


def _is(p: float) -> str:
    return p_value(p).replace("<", "< ") if "<" in p_value(p) else f"= {p_value(p)}"


def estimand(findings: Findings, spec: TrialSpec) -> dict[str, str]:
    trial, contrast = findings.trial, findings.request.contrast
    kept = [f"{column} is {joined(values, 'or')}" for column, values in spec.where.items()]
    event = f", where the event is {spec.event}" if spec.event else ""
    event = f", where the event is that {spec.status} is {spec.event}" if spec.status else event
    compares = (
        f"The marginal {trial.kind.contrasts[contrast.name]}: it compares the "
        f"{trial.kind.mean_words}s that the whole population would have under each treatment. "
        "Covariates serve to make its estimate more precise, and do not change its meaning."
    )
    return {
        "Population": "Patients like those in this trial"
        + f", in the rows where {joined(kept)}" * bool(kept)
        + ".",
        "Treatments": f"{joined(trial.arms[1:])}, {'each ' * (len(trial.arms) > 2)}against "
        f"{trial.arms[0]}, as recorded in {spec.treatment.column}.",
        "Outcome": f"{spec.outcome}, a {trial.kind.name} outcome{event}.",
        "Summary": f"{compares} {meaning(endpoint)}"
        if (endpoint := trial.kind.endpoint)
        else compares,
        "Missing outcomes": _missing_outcomes(findings, spec),
    }


def _missing_outcomes(findings: Findings, spec: TrialSpec) -> str:
    trial = findings.trial
    lost = trial.missing_outcomes.sum() + trial.missing_without_arm
    unseen = " Patients of whom the filter keeps no row are not counted." * (
        bool(spec.where) and not spec.id
    )
    if not lost:
        # The outcome of a row that was left out for another reason may not have been read.
        whole = "in these arms that the filter keeps" if spec.where else "in these arms"
        return f"Every patient {whole if trial.left_out else 'in the data'} had an outcome.{unseen}"
    return (
        f"The analysis leaves out {counted(lost, 'patient')} without an outcome. It estimates the "
        f"effect in all patients only if the missing outcomes are like the observed ones.{unseen}"
    )


def method(findings: Findings, spec: TrialSpec) -> dict[str, str]:
    trial, request = findings.trial, findings.request
    primary = request.estimators[0]
    text = {
        "Primary analysis": _statement(findings, primary),
        "Adjustment": _adjustment(findings, spec, primary),
        "Inference": _inference(findings, primary),
    }
    if request.margin:
        text["Non-inferiority"] = request.margin.statement(
            request.contrast, trial.kind, request.level
        )
    if request.test:
        text["Randomization test"] = randomization_statement(findings)
    return text


def randomization_statement(findings: Findings) -> str:
    request, trial = findings.request, findings.trial
    assert request.test is not None
    assert trial.enrolment is not None
    return (
        f"{randomization(request.test.design, trial.arms, len(trial.strata.labels))} "
        "This scheme was run again "
        f"{request.test.draws:,} times, from seed {request.seed}, on {len(trial.enrolment.arm):,} "
        "patients in row order. The p-value is the share of runs, the trial among them, with an "
        "estimate as many standard errors from no effect. It tests that no arm changes any "
        f"patient's outcome{', or its censoring' * bool(trial.kind.endpoint)}. Monte Carlo errors "
        "are in parentheses."
    )


def _statement(findings: Findings, estimator: EstimatorSpec) -> str:
    if (choice := findings.request.choices.get(estimator.name)) is None:
        return f"The effect and its standard error were given by {describe(estimator)}."
    caution = f" It is {choice.method.caution}." if choice.method.caution else ""
    kind = findings.trial.kind
    lead = f"Each arm's {kind.mean_words}"
    if kind.endpoint:
        lead = f"{numbers_statement(kind.endpoint, 'was')} Each arm's mean of it"
    return f"{estimator.name}. {lead} was estimated {choice.method.statement}.{caution}"


def _adjustment(findings: Findings, spec: TrialSpec, estimator: EstimatorSpec) -> str:
    choice, pool = findings.request.choices.get(estimator.name), findings.request.pool_strata
    terms = findings.terms_by_method.get(estimator.name, findings.terms)
    terms = terms if choice is None or choice.method.adjusts else ()
    text = "There were no strata."
    if choice and not choice.method.uses_strata:
        text = "The strata were not used."
    elif spec.strata:
        text = f"The {len(findings.strata)} strata came from {joined(spec.strata)}"
        text += f", after joining those of fewer than {pool} patients." if pool else "."
    if not terms:
        return f"{text} No covariate was adjusted for."
    is_filled = any(each.has_missing for each in findings.trial.baseline)
    return f"{text} The terms were {joined(terms)}. {_IMPUTED * is_filled}".strip()


def _inference(findings: Findings, estimator: EstimatorSpec) -> str:
    request, choice = findings.request, findings.request.choices.get(estimator.name)
    own = (each for each in findings.effects if each.method == estimator.name and not each.failure)
    dfs = dict.fromkeys(f"{round(each.df, 1):g}" for each in own)
    errors = (
        VARIANCES[choice.variance].statement if choice and choice.variance else "the method's own"
    )
    quantiles = "the normal distribution"
    if choice and choice.has_df:
        quantiles = f"the t distribution with {joined(dfs)} degrees of freedom"
        quantiles += ", in the order of the arms" * (len(dfs) > 1)
    delta = " by the delta method" * (findings.trial.kind.endpoint is None)
    scale = f", on the log scale{delta}" * request.contrast.is_ratio
    holm = (
        " Holm's method adjusts the p-values for the several arms; the intervals are not adjusted."
    )
    return (
        f"Standard errors are {errors}. Two-sided {100 * request.level:g}% confidence intervals "
        f"and p-values come from {quantiles}{scale}." + holm * (len(findings.trial.arms) > 2)
    )
