"""What `analyze` takes from a study, so that the analysis run is the one that was simulated."""

from collections.abc import Sequence
from dataclasses import replace

from semitrial.analysis.request import Request
from semitrial.errors import InputError, joined, suggestion
from semitrial.estimators.methods import is_oracle
from semitrial.estimators.spec import Covariates
from semitrial.outcomes import CONTRASTS
from semitrial.randomization.design import Design
from semitrial.study.file import StudyFile
from semitrial.study.inputs import check_estimator


def study_request(file: StudyFile, names: Sequence[str]) -> Request:
    """`names` chooses among its estimators, the primary one first. None is all, in its order."""
    study, by_name = file.study, {each.name: each for each in file.estimators}
    for name in names:
        if name not in by_name:
            raise InputError(f"The study has no estimator {name!r}. {suggestion(name, by_name)}")
    chosen = [by_name[name] for name in dict.fromkeys(names or by_name)]
    for each in chosen:
        with file.at("estimators", file.estimators.index(each)):
            check_estimator(file, each)
    oracles = [each.name for each in chosen if is_oracle(each)]
    if oracles and (names or len(oracles) == len(chosen)):
        raise InputError(f"{oracles[0]} needs a known population, so it is for studies only.")
    request = Request(
        estimators=[each for each in chosen if each.name not in oracles],
        terms=tuple(study.terms),
        contrast=CONTRASTS[study.contrast],
        level=study.level,
        pool_strata=study.pool_strata,
        seed=study.seed,
        notes=[f"No real trial has what {joined(oracles)} needs, so it is left out."]
        * bool(oracles),
    )
    return replace(request, p=_terms_kept(file))


def study_design(file: StudyFile) -> Design:
    with file.at("randomization"):
        if len(file.designs) > 1:
            raise InputError("a randomization test needs the trial's own scheme, and only that.")
        if "randomization" not in file.study.model_fields_set:
            raise InputError("a randomization test needs the trial's own scheme. Name it here.")
    return file.designs[0]


def _terms_kept(file: StudyFile) -> int | None:
    if not file.study.p:
        return None
    (p, *others), count = file.study.p, file.source.count(Covariates(tuple(file.study.terms)))
    with file.at("p"):
        if others:
            raise InputError("an analysis has one set of terms. Give one value, or none.")
        if p > count:
            raise InputError(f"the trial has {count} terms, and an analysis adds no noise to them.")
    return p
