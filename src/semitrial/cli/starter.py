"""The studies that `init` prints and `plan` writes. Their prose is in report/templates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from semitrial.base.labels import label_key, tidy
from semitrial.base.quoting import printable, yaml_text
from semitrial.errors import InputError, counted, joined, listing
from semitrial.estimators.methods import Choice
from semitrial.outcomes import declared_kind
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.survival.reading import CENSORED
from semitrial.randomization.schemes import SCHEMES
from semitrial.readers.table import Sheet
from semitrial.spec import options as option_groups
from semitrial.spec.fields import Section, Setting, settings_of
from semitrial.spec.options import PLANNED_METHODS, VISIT_METHODS, InitOptions, PlanOptions
from semitrial.spec.trial import TrialSpec
from semitrial.trial import adam, status
from semitrial.trial.patients import Trial
from semitrial.trial.survey import long_layout, survey
from semitrial.values.missing import Missing
from semitrial.words import say

_WIDEST_NAME = 30
_REDCAP_EVENT = "redcap_event_name"


def starter(
    options: InitOptions, given: Mapping[str, Any], tables: Sequence[Sheet], trial: Trial | None
) -> str:
    ids = given.get("id") or [adam.SUBJECT for table in tables[:1] if table.has(adam.SUBJECT)]
    ids = ids or [table.headers[0] for table in tables[:1] if table.has(_REDCAP_EVENT)]
    is_settled = given.keys() & {"status", "outcome_kind", "earlier", "at", "distinct_rows"}
    layout = None if is_settled else long_layout(tables[0], ids, given.get("visit"))
    in_files = layout.patients if layout else min(map(_subjects_in, tables))
    n = max(10, round(len(trial.outcome) if trial else in_files, -1))
    values = _values_to_write(options, given) | option_groups.SimulationOptions().model_dump()
    if options.contrast != "difference":
        values["contrast"] = options.contrast
    # The visits need no filter on their own column, or on the rows that were carried forward.
    unfiltered = [given["visit"], adam.DERIVATION] if "visit" in given else []
    hints = {"where": [*_filter_hints(tables, [*given.get("where", {}), *unfiltered])]}
    hints["effect"] = [_example_effect(trial, options.comparison, n) if trial else "EFFECT"]
    hints["id"] = [adam.SUBJECT for table in tables if table.has(adam.SUBJECT)]
    hints["id"] += [table.headers[0] for table in tables if table.has(_REDCAP_EVENT)]
    if layout:
        hints["id"] = [_yaml(layout.id if layout.id[1:] else layout.id[0])]
        hints |= {"visit": [_yaml(layout.visit)], "visits": [_yaml(layout.visits)]}
        hints["at"] = [_yaml(layout.visits[-1])] if layout.is_ordered else []
    estimators = options.method
    takes_mmrm = trial and _suits(Choice.of("mmrm"), trial, options)
    if takes_mmrm and "method" not in given and not options.on_complete_cases:
        estimators = [*dict.fromkeys([*VISIT_METHODS, *estimators])]
    missing = Missing(given.get("missing_codes", ()), given.get("not_missing", ()))
    return _render(
        "starter.yaml.jinja",
        lines=lambda model: option_lines(model, values, hints),
        options=options,
        estimators=estimators,
        layout=layout,
        n=n,
        schemes=SCHEMES,
        is_multi_arm=len(set(given.get("treated", ()))) > 1,
        contents=[(table, _column_lines(table, missing)) for table in tables],
        adam=adam,
        present=lambda names: [name for name in names if any(t.has(name) for t in tables)],
        needs_join="join" not in given and _subjects_in(tables[0]) < len(tables[0].lines),
        statuses={} if declared_kind(given).declared_by else status.status_columns(tables[0]),
        times_beside=lambda column: status.times_beside(tables[0], column),
        adam_status=CENSORED,
    )


def planning_study(options: PlanOptions, given: Mapping[str, Any], trial: Trial) -> str:
    """A default is written as a comment, so that the protocol can tell it from a choice."""
    values = _values_to_write(options, given)
    defaults = {"level", "terms"} - given.keys()
    values = {name: value for name, value in values.items() if name not in defaults}
    values["contrast"] = options.contrast
    if margin := options.non_inferiority:
        values |= {
            "margin": f"{margin.bound:+}",
            "better": options.endpoint.better or margin.better,
        }
    randomization = ({"scheme": options.scheme} if options.scheme else {}) | options.scheme_settings
    if options.ratio:
        ratio = options.ratio_of(len(trial.arms))
        randomization["allocation"] = {"arms": dict(zip(trial.arms, ratio, strict=True))}
    suited = [name for name in PLANNED_METHODS if _suits(Choice.of(name), trial, options)]
    return _render(
        "plan.yaml.jinja",
        lines=lambda model: option_lines(model, values, {}),
        estimators=[*dict.fromkeys(["crude", *(options.method or suited)])],
        randomization=randomization,
        shown_defaults=("# level:", "# terms:", "# target_power:", "# assurance:", "# primary:"),
    )


def _suits(choice: Choice, trial: Trial, options: InitOptions | PlanOptions) -> bool:
    try:
        choice.check_outcome(trial.kind.name)
        choice.check_dropout(bool(trial.kind.visits), options.on_complete_cases)
    except InputError:
        return False
    return not choice.method.needs_visits or len(trial.kind.visits) > 1


def _render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("semitrial.report"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"yaml": _yaml, "counted": counted, "joined": joined}
    environment.filters |= {"listing": listing, "printable": printable}
    return environment.get_template(template).render(values, groups=option_groups)


def _values_to_write(
    options: InitOptions | PlanOptions, given: Mapping[str, Any]
) -> dict[str, Any]:
    """By each option's name. The trial's are as typed, since `init` may have only some of them."""
    values = {}
    for name, setting in settings_of(type(options)).items():
        if name in settings_of(TrialSpec):
            value = given.get(name, setting.default)
        else:
            value = getattr(options, setting.place[0])
        if name in given or setting.option.always_written or setting.field.is_required():
            values[name] = value
    paths = {key: Path(given[key]).as_posix() for key in given.keys() & {"file", "join"}}
    return values | paths


def option_lines(
    model: type[Section], values: Mapping[str, Any], hints: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    """A line for each of the model's options, under the keys of its sections."""
    opened: set[tuple[str, ...]] = {()}
    settings = settings_of(model).items()
    for section, members in groupby(settings, key=lambda member: member[1].place[:-1]):
        indent = "  " * len(section)
        if section not in opened:
            opened.add(section)
            yield f"{indent[2:]}{section[-1]}:"
        for name, setting in members:
            first, *others = _entry(setting, name in values, values.get(name), hints.get(name, ()))
            yield f"{indent + first:30}  # {setting.description}"
            yield from (printable(indent + line) for line in others)


def _entry(setting: Setting, is_set: bool, value: Any, hints: Sequence[str]) -> list[str]:
    """The key with its value. One that is not set is a comment, with a hint or an example."""
    key, option = setting.place[-1], setting.option
    if dict in setting.containers:
        pairs = [f"  {_yaml(column)}: {_yaml(item)}" for column, item in (value or {}).items()]
        hints = hints or ([] if pairs else [option.example or "COLUMN: VALUE"])
        return [f"{key}:" if pairs else f"# {key}:", *pairs, *(f"#   {hint}" for hint in hints)]
    if not is_set:
        default = True if setting.field.annotation is bool else setting.default
        example = _yaml(default) if default else next(iter(setting.choices), option.metavar)
        return [f"# {key}: {hints[0] if hints else option.example or example or key.upper()}"]
    if value and option.ignores_repeats:
        value = [*dict.fromkeys(value)]
    if value and option.repeated and len(value) == 1:
        value = value[0]
    return [f"{key}:" if value is None else f"{key}: {_yaml(value)}"]


def _yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return yaml_text(value) if isinstance(value, str) else repr(value).lower()


def _column_lines(table: Sheet, missing: Missing) -> list[str]:
    rows = [("column", "kind", "missing", "values")]
    rows += [(yaml_text(c.name), c.kind, str(c.missing), c.detail) for c in survey(table, missing)]
    width = min(_WIDEST_NAME, max(len(row[0]) for row in rows))
    lines = (f"{name:{width}}  {kind:11}  {n:>7}  {detail}" for name, kind, n, detail in rows)
    return [printable(line.rstrip()) for line in lines]


def _example_effect(trial: Trial, contrast: Contrast, n: int) -> str:
    """What n patients detect with 80% power and no adjustment."""
    y, (low, high) = trial.reduced.outcome, trial.kind.mean_range
    control = float(y[trial.arm == 0].mean())
    step = min(2.8 * float(y.std()) * math.sqrt(2 * len(trial.arms) / n), 0.4 * (high - low))
    is_of_events = trial.kind.is_reduced and contrast.is_ratio  # which a treatment is to lessen
    is_up = control - low <= high - control and not is_of_events
    is_up |= contrast.picks_winner
    means = np.array([control, control + (step if is_up else -step)])
    if not contrast.is_defined(means).all():
        return "EFFECT"
    effect = contrast.shown(float(contrast.of(means)[0]))
    digits = 3 if contrast.is_ratio else 2
    return np.format_float_positional(effect, precision=digits, fractional=False, trim="-")


def _filter_hints(tables: Sequence[Sheet], where: Sequence[str]) -> Iterator[str]:
    """The filters that ADaM's and REDCap's column names suggest, other than those that are set."""
    headers = [header.upper() for table in tables for header in table.headers]
    flags = [*filter(adam.ANALYSIS_FLAG.fullmatch, headers)]
    for name in dict.fromkeys([*adam.ROW_KEYS, *flags, *adam.POPULATIONS, _REDCAP_EVENT]):
        values = next(filter(None, (_values_in(table, name) for table in reversed(tables))), [])
        if label_key(name) in map(label_key, where) or not values:
            continue
        if name in adam.POPULATIONS:
            yield f'{name}: "Y"  # {say("commands.adam.population")}'
        elif name in flags:
            yield f'{name}: "Y"  # {say("commands.adam.flag")}'
        elif name == adam.DERIVATION:
            imputed = [*filter(adam.is_imputation, values)]
            if imputed and (observed := [value for value in values if value not in imputed]):
                kept = _yaml(observed if observed[1:] else observed[0])
                yield f"{name}: {kept}  # {say('commands.adam.derived', values=imputed)}"
        elif values[1:]:
            yield f"{name}: VALUE  # one of {listing(values, 20)}"


def _subjects_in(table: Sheet) -> int:
    return len(_values_in(table, adam.SUBJECT)) or len(table.lines)


def _values_in(table: Sheet, name: str) -> list[str]:
    """In the file's order, which for visits is usually that of time. A blank is ""."""
    headers = [header.upper() for header in table.headers]
    if name.upper() not in headers:
        return []
    labels = table.value_labels.get(column := headers.index(name.upper()), {})
    return [*dict.fromkeys(tidy(labels.get(c, c)) for c in dict.fromkeys(table.cells(column)))]
