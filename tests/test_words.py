"""The templates: each compiles, and every method, kind and failure has the words that it needs."""

import tomllib

import jinja2
import pytest

from semitrial.base.records import as_data, from_data
from semitrial.estimators import failures
from semitrial.estimators.methods import FOR_ONE_TRIAL, METHODS, Choice
from semitrial.outcomes import KINDS, remedy
from semitrial.outcomes.binary import NO_ODDS
from semitrial.outcomes.contrasts import NO_RATIO
from semitrial.outcomes.kind import Endpoint
from semitrial.outcomes.survival import reduce
from semitrial.report.presentation import presentation_of
from semitrial.store.code import PACKAGE
from semitrial.words import Message, _environment, message, say


def names(prefix, entries):
    for key, entry in entries.items():
        yield from (
            names(f"{prefix}.{key}", entry) if isinstance(entry, dict) else [f"{prefix}.{key}"]
        )


def test_every_template_compiles():
    topics = {path.stem: path for path in PACKAGE.glob("words/*.toml")}
    topics |= {path.parent.name: path for path in PACKAGE.glob("outcomes/*/words.toml")}
    every = [
        name for k, path in topics.items() for name in names(k, tomllib.loads(path.read_text()))
    ]
    assert len(every) > 100
    for name in every:
        _environment().get_template(name)


def test_a_missing_template_or_value_is_an_error_and_not_a_blank():
    with pytest.raises(LookupError):
        say("cautions.no_such_warning")
    with pytest.raises(jinja2.UndefinedError):
        say("columns.left_out")


def test_a_stored_message_reads_the_same_and_a_label_is_never_run_as_a_template():
    note = message("columns.merged", column="{{ 7 * 7 }}", labels=["a", "b"])
    assert str(from_data(Message, as_data(note))) == str(note)
    assert "'{{ 7 * 7 }}'" in str(note)


def test_every_method_is_described():
    assert all(Choice.of(name).say("description") for name in METHODS)
    assert all(Choice.of(name).say("statement") for name in FOR_ONE_TRIAL)


def test_every_failure_has_a_remedy():
    reasons = [value for name, value in vars(failures).items() if name.isupper()]
    reasons += [NO_RATIO, NO_ODDS, reduce.NO_EVENT, reduce.NO_OVERLAP, reduce.PAST_FOLLOW_UP]
    assert [reason for reason in reasons if not remedy(reason)] == []
    assert remedy("ValueError: a user's own. error") == ""


@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_every_kind_has_its_words_and_its_presentation(kind):
    assert presentation_of(kind)
    for contrast in kind.contrasts:
        horizon = 1.0 if contrast.name in (reduce.RMST, reduce.SURVIVAL) else None
        configured = kind.with_endpoint(Endpoint(contrast.name, horizon))
        texts = [
            configured.say_contrast(contrast),
            contrast.say("heading"),
            contrast.say("compared"),
        ]
        values = {
            "column": "y",
            "event": None,
            "noise": "none",
            "is_calibrated": True,
            "options": {},
        }
        assert all(
            texts + [configured.say(k, **values) for k in ("mean", "quantity", "model", "noise")]
        )
