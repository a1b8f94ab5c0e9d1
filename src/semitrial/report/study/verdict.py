"""A study's answer in a few sentences: what is safe, what is best, and by how much."""

import math
from collections.abc import Iterator, Mapping, Sequence

from semitrial.errors import counted, joined
from semitrial.outcomes import remedy
from semitrial.planning.ranking import Z, cheapest, simplest_of_best
from semitrial.planning.safety import BIAS_TOLERANCE, ERROR_TOLERANCE, FAILURE_TOLERANCE, Grade
from semitrial.report.study import checks
from semitrial.report.study.evidence import Evidence
from semitrial.report.study.questions import Question, Saved
from semitrial.report.study.results import Results, label
from semitrial.simulation.populations.fitted import FittedPopulation

_HEADINGS = {
    Grade.LIKELY_WITHIN: "Probably safe, but not sure at this many replicates",
    Grade.LIKELY_BEYOND: "Probably not safe, but not sure at this many replicates",
    Grade.BEYOND: "Not safe",
}
_FLATTERED = (
    "The per_arm outcome model tends to overstate what covariates gain; a calibrated one is "
    "better for that."
)
_NEXT_TRIAL = (
    "This choice is for the next trial. Do not use it to pick the source trial's own analysis, "
    "since it has seen that trial's outcomes."
)


def verdict(results: Results, evidence: Evidence, questions: Sequence[Question]) -> list[str]:
    """Its paragraphs."""
    if questions:
        paragraphs = [text for question in questions for text in _planning(question)]
    else:
        own = {name: checks.overall(results, name) for name in results.estimators}
        count = len(results.cases)
        kind = "comparisons" if results.has_several_arms else "scenarios"
        safety = _safety(own, f"in all {count} {kind}" if count > 1 else "here")
        paragraphs = [safety, " ".join(_precision(results, evidence, own))]
    closing = _standard(results, bool(questions)) + f" {_NEXT_TRIAL}" * bool(results.study.trial)
    if isinstance(results.population, FittedPopulation) and results.population.facts.fits:
        closing = f"{_FLATTERED} {closing}"
    return [*filter(None, paragraphs), closing]


def _safety(own: Mapping[str, checks.Check], where: str) -> str:
    safe = [name for name, check in own.items() if check.grade is Grade.WITHIN]
    sentences = [f"Safe {where}: {joined(safe)}."] if safe else []
    for grade, heading in _HEADINGS.items():
        if found := [f"{name} {each.finding}" for name, each in own.items() if each.grade is grade]:
            sentences.append(f"{heading}: {'; '.join(found)}.")
    return " ".join(sentences)


def _remedy(results: Results) -> str:
    """For the first failure that has one, unless some estimator never fails."""
    if not all(results.cases[-1].reasons(name) for name in results.estimators):
        return ""
    reasons = (why for name in results.estimators for why, _ in results.cases[-1].reasons(name))
    why = next((each for each in reasons if remedy(each)), None)
    return f" Trials fail where {why}. {remedy(why).replace('`', '')}" if why else ""


def _standard(results: Results, is_planning: bool) -> str:
    errors = f"coverage of at least {100 - 100 * ERROR_TOLERANCE * (1 - results.study.level):.3g}%"
    if is_planning and results.null in results.values("effect"):
        errors = f"a type I error of at most {100 * ERROR_TOLERANCE * results.nominal_error:.3g}%"
    return (
        f"Safe means {errors}, a bias of at most {BIAS_TOLERANCE:g} SD, and failures in at most "
        f"{FAILURE_TOLERANCE:.0%} of trials."
    )


def _precision(
    results: Results, evidence: Evidence, own: Mapping[str, checks.Check]
) -> Iterator[str]:
    safe = (name for name in results.by_simplicity if own[name].grade <= Grade.LIKELY_WITHIN)
    costs = {name: evidence.costs[name] for name in safe if name in evidence.costs}
    if not costs:
        yield f"No estimator can be recommended for a real trial.{_remedy(results)}"
        return
    chosen, best = simplest_of_best(costs), cheapest(costs)
    failing = {n for n in own if checks.most_failures(results, results.cases, n).grade}
    reference = results.reference_without(failing)
    others = [name for name in costs if name != chosen]
    if chosen == reference and not results.adjusts(chosen) and any(map(results.adjusts, others)):
        yield f"Adjustment gains nothing here: no safe estimator is clearly better than {chosen}."
        return
    if not others:
        yield f"Only {chosen} can be recommended."
    elif chosen == best:
        yield f"Of the safe ones, {chosen} is the most precise."
    else:
        yield f"Of the safe ones, choose {chosen}: {best} is not clearly better, nor simpler."
    against = reference if reference != chosen and reference in evidence.costs else None
    if against := against or (cheapest({n: costs[n] for n in others}) if others else None):
        gap, error = costs[chosen].over(evidence.costs[against])
        sign = -1 if gap < 0 else 1
        size, *ends = (100 * sign * math.expm1(gap + z * error) for z in (0, -Z, Z))
        yield (
            f"For the same power it needs {size:.1f}% {'fewer' if gap < 0 else 'more'} patients "
            f"than {against}{', on average' * (len(results.cases) > 1)} (Monte Carlo interval "
            f"{min(ends):z.1f} to {max(ends):z.1f})."
        )


def _planning(question: Question) -> Iterator[str]:
    results, name = question.results, question.recommended
    aim = f"to detect a true {results.contrast_words} of {question.effect:g}"
    if results.study.margin:
        aim = (
            f"to show non-inferiority at the margin {results.null:g}, if the true "
            f"{results.contrast_words} is {question.effect:g}"
        )
    aim += f" at {label(question.shared)}" * bool(question.shared)
    lead = f"For {100 * results.study.target_power:g}% power {aim}"
    if name is None:
        yield f"{lead}, no estimator can be recommended. {_obstacle(question)}"
    else:
        yield " ".join(
            [f"{lead}, use {name} with {patients(question, name)}.", *_gain(question, name)]
        )
    hardest = question.hardest(name or results.estimators[0])
    if hardest.formula:
        yield hardest.formula.say("verdict")
        yield from map(str, hardest.formula.closed_form.warnings())
    yield _safety({each: question.check(each) for each in results.estimators}, "at their sizes")
    yield from _disagreement(question)


def _obstacle(question: Question) -> str:
    results = question.results
    grades = {name: question.check(name).grade for name in results.by_simplicity}
    for name, grade in grades.items():
        if grade < Grade.BEYOND and (obstacle := question.need(name).size.obstacle):
            return f"The grid gives {name} no n ({obstacle})."
    if Grade.LIKELY_BEYOND in grades.values():
        return "None is shown to be safe; more replicates may settle that."
    return f"None is safe.{_remedy(results)}"


def patients(question: Question, name: str) -> str:
    results, n = question.results, question.need(name).size.n
    assert n is not None
    analysed, enrolled = question.hardest(name).arms(results, n)

    def split(sizes: list[int]) -> str:
        if len(set(sizes)) == 1:
            return f"{sizes[0]:,} in each arm"
        pairs = zip(sizes, results.population.arms, strict=True)
        return joined(f"{size:,} in arm {arm}" for size, arm in pairs)

    text = f"{n:,} analysed patients ({split(analysed)})"
    if events := question.hardest(name).events(n):
        text += f" and about {events:,} events" + " by the horizon" * (
            not results.contrast.is_ratio
        )
    if dropout := results.study.dropout:
        text += (
            f", or {sum(enrolled):,} enrolled ({split(enrolled)}) at {100 * dropout:g}% drop-out"
        )
    return text


def _intervals(saved: Saved) -> str:
    text = "Monte Carlo interval {:,} to {:,}".format(*saved.monte_carlo)
    if saved.source_trial:
        text += "; {:,} to {:,} for having one source trial".format(*saved.source_trial)
    return text


def _gain(question: Question, name: str) -> Iterator[str]:
    results, reference, n = question.results, question.reference, question.need(name).size.n
    costs = {each: cost for each in question.candidates if (cost := question.need(each).cost)}
    best, formula = cheapest(costs), question.hardest(name).formula
    if name == reference:
        if not any(formula.adjusts(e) if formula else results.adjusts(e) for e in costs):
            return
        if not results.adjusts(name):
            yield "Adjustment gains nothing that can be promised."
        other = simplest_of_best(costs)
        if other != name and (saved := question.saved(other)) and saved.patients > 0:
            yield (
                f"{other} might save {counted(saved.patients, 'patient')} ({_intervals(saved)}). "
                "It is as safe to use it at the full size, and take any gain as power."
            )
        return
    if (saved := question.saved(name)) and saved.patients > 0:
        yield f"That is {saved.patients:,} fewer than {reference} needs ({_intervals(saved)})."
        if n and (events := question.hardest(name).events_saved(n, saved)):
            yield f"Those patients would have had about {counted(events, 'event')}."
    elif reference and (obstacle := question.need(reference).size.obstacle):
        yield f"There is no saving to give, since {reference} has no n ({obstacle})."
    if best != name and question.need(best).size.n != n:
        yield f"{best} needs {question.need(best).size.n:,}, which is not clearly better."
    if n and formula and formula.adjusts(name):
        power = formula.power_if_worthless(name, n)
        yield f"If the strata and covariates prove worthless, the power is {power:.0%}."


def _disagreement(question: Question) -> Iterator[str]:
    for name in question.results.by_simplicity if (reference := question.reference) else ():
        saving = question.comparisons[0].saving(name, reference or name)
        if saving and saving.disagrees:
            yield (
                f"Warning: the population says that {name}'s strata and terms remove "
                f"{1 - saving.predicted:z.0%} of the variance, and the real patients say "
                f"{1 - saving.direct.ratio:z.0%}. Trust the formula's n before the simulated one."
            )
            return
