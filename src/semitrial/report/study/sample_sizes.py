"""A planning study's tables: the patients that each estimator needs, and saves."""

from collections.abc import Iterator, Sequence
from typing import Any

from semitrial.planning.ranking import Z
from semitrial.planning.safety import ERROR_TOLERANCE, Grade
from semitrial.report.markup import UNDEFINED, Table
from semitrial.report.study.formula import AGREEMENT, Saving
from semitrial.report.study.questions import Comparison, Question, Saved
from semitrial.report.study.results import Results, label, shown
from semitrial.report.study.tables import with_error
from semitrial.simulation.measures import Measure

_TYPE_1_NOTES = {
    Grade.LIKELY_WITHIN: "type I error: not sure",
    Grade.LIKELY_BEYOND: "type I error: not sure, and likely inflated",
    Grade.BEYOND: "type I error is inflated",
}


def _rows(questions: Sequence[Question]) -> Iterator[tuple[Question, Comparison, dict[str, Any]]]:
    """Each comparison, with the values that name it."""
    for question in questions:
        for comparison in question.comparisons:
            arm = {"arm": comparison.case.arm_label} if question.results.has_several_arms else {}
            yield question, comparison, question.shared | arm | {"effect": question.effect}


def sample_size_records(questions: Sequence[Question]) -> list[dict[str, Any]]:
    return [
        keys | _record(question, comparison, name)
        for question, comparison, keys in _rows(questions)
        for name in comparison.needs
    ]


def _record(question: Question, comparison: Comparison, name: str) -> dict[str, Any]:
    results, need, formula = question.results, comparison.needs[name], comparison.formula
    n, saved = need.size.n, comparison.saved(results, name, question.reference)
    analysed, enrolled = comparison.arms(results, n) if n else ([], [])
    monte_carlo = saved.monte_carlo if saved else (None, None)
    source_trial = (saved and saved.source_trial) or (None, None)
    is_sure = need.type_1_grade is not None and need.type_1_grade.is_sure
    return {
        "estimator": name,
        "target_power": results.study.target_power,
        "n": n,
        "n_low": need.size.low,
        "n_high": need.size.high,
        "patients_saved": saved.patients if saved else None,
        "type_1_error": need.type_1_error.value,
        "type_1_error_mcse": need.type_1_error.mcse,
        "type_1_inflated": need.type_1_grade is Grade.BEYOND if is_sure else None,
        "note": _note(question, comparison, name),
        "recommended": name == question.recommended,
        "reference": question.reference,
        "n_formula": formula and formula.size(name),
        "n_by_arm": " + ".join(map(str, analysed)),
        "n_to_enrol": sum(enrolled) or None,
        "n_to_enrol_by_arm": " + ".join(map(str, enrolled)),
        **dict(zip(("saved_mc_low", "saved_mc_high"), monte_carlo, strict=True)),
        **dict(zip(("saved_low", "saved_high"), source_trial, strict=True)),
        "power_if_worthless": formula.power_if_worthless(name, n) if formula and n else None,
    } | _event_columns(comparison, n, saved)


def _event_columns(comparison: Comparison, n: int | None, saved: Saved | None) -> dict[str, Any]:
    if not (events := comparison.formula and comparison.formula.closed_form.required_events):
        return {}
    return {
        "events": n and comparison.events(n),
        "events_saved": comparison.events_saved(n, saved) if n and saved else None,
        "events_schoenfeld": events,
    }


def _note(question: Question, comparison: Comparison, name: str) -> str:
    results, need = question.results, comparison.needs[name]
    reference = comparison.needs.get(question.reference or "")
    notes = [need.size.obstacle] * (need.size.n is None)
    if need.fails:
        return notes[0]
    if results.null not in results.values("effect"):
        notes.append(f"type I error is unknown: add {results.null:g} to effect")
    elif need.type_1_grade is None:
        notes.append("type I error is unknown: its replicates failed")
    elif need.type_1_grade:
        notes.append(_TYPE_1_NOTES[need.type_1_grade])
    if need.check.grade > max(need.type_1_grade or 0, Grade.LIKELY_WITHIN):
        notes.append(need.check.finding)
    if need.size.n and not (reference and reference.size.n):
        notes.append(f"no saving without an n for {question.reference or results.study.reference}")
    elif reference and reference.type_1_grade is Grade.BEYOND and reference is not need:
        notes.append(f"saving is understated: {reference.name}'s type I error is inflated")
    return "; ".join(notes)


def _cell(value: Any) -> str:
    return UNDEFINED if value in (None, "") else str(value)


def _between(low: Any, high: Any) -> str:
    return UNDEFINED if low is None else f"{low} to {high}"


def sample_size_table(results: Results, questions: Sequence[Question]) -> Table | None:
    if not questions:
        return None
    study, grid, rows = results.study, results.values("n"), []
    for question, comparison, keys in _rows(questions):
        for name in comparison.needs:
            own = _record(question, comparison, name)
            ends = own["n_low"] or f"< {min(grid)}", own["n_high"] or f"> {max(grid)}"
            cells = {
                "Estimator": name,
                "Caution": own["note"],
                "n": own["n"],
                "95% interval": own["n"] and _between(*ends),
                "Formula": own["n_formula"],
                "By arm": own["n_by_arm"],
                "To enrol": own["n"] and f"{own['n_to_enrol']} ({own['n_to_enrol_by_arm']})",
                "Type I error": with_error(
                    Measure(own["type_1_error"], own["type_1_error_mcse"]), 100, 1
                ),
            }
            if "events" in own:
                cells |= {"Events": own["events"], "Schoenfeld": own["events_schoenfeld"]}
            if not study.dropout:
                del cells["To enrol"]
            rows.append({key: shown(value) for key, value in keys.items()} | cells)
    text_columns = [*rows[0]].index("n")
    body = [[_cell(v) if k != "Caution" else v for k, v in row.items()] for row in rows]
    notes = [
        "n is the analysed patients of all arms, interpolated within the grid and rounded up to "
        "the allocation. Its interval shows Monte Carlo error only. A failed analysis counts as no "
        "rejection. By arm starts with the control."
        + f" To enrol allows for {100 * study.dropout:g}% drop-out."
        * bool(study.dropout),
        "The type I error, in percent, is that of the grid's two sizes around n together. Its "
        f"tolerance is {100 * ERROR_TOLERANCE * results.nominal_error:.3g}, for a nominal "
        f"{100 * results.nominal_error:.3g}. It is 'not sure' if its 95% Monte Carlo interval "
        "holds the tolerance.",
    ]
    if results.has_several_arms:
        notes.append(
            "Power and type I error are each comparison's own, with no adjustment for several."
        )
    title = f"Sample size for {100 * study.target_power:g}% power"
    notes += [*_gaps(questions), *results.cautions]
    return Table(title, [*rows[0]], body, text_columns, notes)


def _gaps(questions: Sequence[Question]) -> Iterator[str]:
    rows = [*_rows(questions)]
    if formula := rows[0][1].formula:
        yield f"{formula.say('table_note')} Gaps over {AGREEMENT:.0%} are explained below."
    for _, comparison, keys in rows:
        for name, need in comparison.needs.items():
            formula, n = comparison.formula, need.size.n
            if formula and n and (text := formula.explanation(name, n, need.near)):
                yield f"At {label(keys)}: " * (len(rows) > 1) + text


def savings_table(questions: Sequence[Question]) -> Table | None:
    rows = []
    for question, comparison, keys in _rows(questions):
        for name in comparison.needs if (reference := question.reference) else ():
            own = _record(question, comparison, name)
            if name == reference or reference is None or own["patients_saved"] is None:
                continue
            cells = {
                "Estimator": name,
                "Against": reference,
                "Saved": str(own["patients_saved"]),
                "Monte Carlo": _between(own["saved_mc_low"], own["saved_mc_high"]),
            }
            if comparison.formula:
                cells["Source trial"] = _between(own["saved_low"], own["saved_high"])
                cells |= _beside_direct(comparison.saving(name, reference))
                cells["Power if worthless, %"] = f"{100 * own['power_if_worthless']:.0f}"
            if "events" in own:
                cells["Events saved"] = str(own["events_saved"])
            rows.append({key: shown(value) for key, value in keys.items()} | cells)
    if not rows:
        return None
    notes = [
        "A saving is withheld where the type I error is unknown or likely inflated. Its Monte "
        "Carlo interval (95%) comes from paired replicates, and shrinks with more of them."
    ]
    if "Source trial" in rows[0]:
        notes += [
            "The source trial's interval (95%) comes from having one past trial, and more "
            "replicates cannot shrink it. Neither allows for a next trial that differs in kind.",
            "Population and Direct are the share of the variance that a linear model of the same "
            "strata and terms removes: in the simulated population, and in the real patients. "
            "Power if worthless is the formula's at that n, if strata and covariates predict "
            "nothing.",
        ]
    body = [[*row.values()] for row in rows]
    return Table("Patients saved", [*rows[0]], body, [*rows[0]].index("Saved"), notes)


def _beside_direct(saving: Saving | None) -> dict[str, str]:
    if saving is None:
        return {"Population, %": UNDEFINED, "Direct, %": UNDEFINED}
    low, high = (f"{100 * end:z.0f}" for end in saving.direct.saving_between(Z))
    return {
        "Population, %": f"{100 * (1 - saving.predicted):z.1f}",
        "Direct, %": f"{100 * (1 - saving.direct.ratio):z.1f} ({low} to {high})",
    }
