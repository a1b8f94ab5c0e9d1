"""Populations that a user's function draws."""

import math
import textwrap

import numpy as np
import pandas as pd
import pytest
from studies import build, write_study

from semitrial.cli import main
from semitrial.engine.graph import StageGraph
from semitrial.errors import InputError, StoreError
from semitrial.simulation.populations import own_survey
from semitrial.simulation.scenario import Simulation
from semitrial.simulation.settings import EstimateSettings
from semitrial.study.loading import load_study

WORLD = """
import numpy as np

def draw(rng, n, slope=1, effect=0.5):
    x = rng.normal(size=(n, 3))
    site = rng.choice(["north", "south"], n)
    control = slope * x[:, 0] + (site == "south") + rng.normal(size=n)
    treated = slope * x[:, 0] + (site == "south") + effect * x[:, 1] ** 2 + rng.normal(size=n)
    return {"outcomes": np.column_stack([control, treated]), "covariates": x, "strata": site}
"""


@pytest.fixture(autouse=True)
def small_survey(monkeypatch):
    monkeypatch.setattr(own_survey, "_MOST_TRIALS", 300)


def study_of(folder, source=WORLD, model=None, key="synthetic", **changes):
    (folder / "world.py").write_text(source)
    function = {"file": "world.py", "function": "draw"} | (model or {})
    keys = {"trial": None} if key == "synthetic" else {}
    return write_study(
        folder, **{key: function, "scale": 1, "estimators": ["ancova"], **keys, **changes}
    )


def returning(body, arguments="rng, n"):
    start = f"import numpy as np, pandas as pd\ndef draw({arguments}):\n"
    return start + textwrap.indent(f"y = rng.normal(size=(n, 2))\n{body}", "    ")


def population_of(path, scenario=0):
    file = load_study(path)
    chosen = file.scenarios[scenario]
    trial = file.source.trial if file.study.trial else None
    return own_survey.survey(file.own_settings(chosen.n, chosen.args), trial), chosen


def simulation_of(path, contrast="difference"):
    population, scenario = population_of(path)
    design = 11, scenario.n, "each", scenario.design
    settings = EstimateSettings(*design, (), scenario.p, scenario.effect, contrast, None, [])
    return Simulation(population, settings)


def drawn(simulation, replicates=range(2)):
    draws = simulation.population.resample(simulation.settings, replicates)
    return simulation.patients(replicates, draws)


def test_a_grid_has_the_closed_forms_of_each_of_its_populations(tmp_path, capsys):
    replicates, n = 400, 100
    model = {"args": {"slope": [0, 2], "effect": 0.5}}
    estimators = ["unadjusted", {"method": "ancova", "covariates": ["x1"]}]
    keys = {"n": n, "replicates": replicates, "batch_size": None, "estimators": estimators}
    folder = build(study_of(tmp_path, model=model, **keys))

    table = pd.read_csv(folder / "table.csv").set_index(["slope", "estimator"])
    estimates = pd.read_parquet(folder / "estimates.parquet")
    # Within a site the arms' variances are slope² + 1 and slope² + 1.5.
    for (slope, name), row in table.iterrows():
        unexplained = slope**2 if name == "unadjusted" else 0
        sd = math.sqrt((4 * unexplained + 5) / n)
        assert row["sd"] == pytest.approx(sd, rel=4 / math.sqrt(2 * replicates))
        assert abs(row["bias"]) < 4 * row["bias_mcse"]
    assert np.allclose(estimates["truth"], 0.5, atol=4 * math.sqrt(2.5 / (300 * n)))
    assert set(estimates["scenario"]) == {"n100_slope=0_block6", "n100_slope=2_block6"}

    assert main(["verify", str(folder), "--recompute", "2"]) == 0
    capsys.readouterr()
    assert (
        main(["replay", str(folder), "--replicate", "7", "--scenario", "n100_slope=2_block6"]) == 0
    )
    assert capsys.readouterr().out.startswith("outcome,treatment,stratum,x1,x2,x3\n")


def test_the_truths_error_is_that_of_its_sample_and_joins_the_biass(tmp_path):
    path = study_of(tmp_path)
    simulation = simulation_of(path)
    [truth], [error] = simulation.truths(), simulation.truth_errors()
    patients = 80 * simulation.population.facts.trials
    assert error == pytest.approx(math.sqrt(2.5 / patients), rel=4 / math.sqrt(2 * 99))
    assert abs(truth - 0.5) < 4 * error

    row = pd.read_csv(build(path) / "table.csv").iloc[0]
    assert row["bias_mcse"] == pytest.approx(math.hypot(row["sd"] / math.sqrt(30), error))


def test_a_constant_effect_that_depends_on_n_is_found_exactly(tmp_path):
    source = returning("return {'outcomes': y[:, [0]] + [0, 1 / n, 2 / n]}")
    simulation = simulation_of(study_of(tmp_path, source))
    assert simulation.truths() == pytest.approx([1 / 80, 2 / 80], abs=1e-12)
    assert simulation.truth_errors() == []


def test_a_stated_truth_is_on_the_users_scale_and_has_no_error(tmp_path):
    source = returning("return {'outcomes': rng.random((n, 2)) < [0.2, 0.4]}")
    path = study_of(tmp_path, source, {"truth": 2}, contrast="ratio")
    simulation = simulation_of(path, "ratio")
    assert simulation.population.kind.name == "binary"
    assert (simulation.truths(), simulation.truth_errors()) == ([math.log(2)], [])


def test_an_effect_moves_the_treated_outcomes(tmp_path):
    source = returning("return {'outcomes': y[:, [0]] + [0, 3]}")
    control, treated = drawn(simulation_of(study_of(tmp_path, source, effect=1))).potential
    assert np.allclose(treated - control, 1)


def test_the_terms_are_those_of_the_stored_outcomes_cut_or_padded_to_p(tmp_path):
    source = returning("return {'outcomes': y, 'covariates': pd.DataFrame(y, columns=['a', 'b'])}")
    for p, names in ((0, []), (1, ["a"]), (3, ["a", "b", "noise1"])):
        simulation = simulation_of(study_of(tmp_path, source, p=p))
        patients = drawn(simulation)
        table, rows = patients.terms[0]
        assert simulation.population.names(simulation.common) == names
        assert table[rows].shape == (2, 80, p)
        for column in range(min(p, 2)):
            assert np.array_equal(table[rows][..., column], patients.potential[column])


def test_several_stratification_variables_keep_their_margins(tmp_path):
    strata = (
        "pd.DataFrame({'a': np.where(y[:, 0] > 0, 10, 2), 'b': np.where(y[:, 1] > 0, 'x', 'w')})"
    )
    simulation = simulation_of(
        study_of(tmp_path, returning(f"return dict(outcomes=y, strata={strata})"))
    )
    patients, strata = drawn(simulation), simulation.population.strata
    assert strata.labels == ["2 / w", "2 / x", "10 / w", "10 / x"]
    for variable in (0, 1):
        is_second = strata.levels[patients.stratum, variable] == 1
        assert np.array_equal(is_second, patients.potential[variable] > 0)


def test_the_global_generator_is_seeded_for_each_trial(tmp_path):
    source = returning("return {'outcomes': np.random.normal(size=(n, 2))}")
    simulation = simulation_of(study_of(tmp_path, source))
    both, second = drawn(simulation).potential[0], drawn(simulation, range(1, 2)).potential[0]
    assert np.array_equal(both[1], second[0])
    assert not np.array_equal(both[0], both[1])


def test_covariates_are_never_paired_with_another_draws_outcomes(tmp_path):
    simulation = simulation_of(study_of(tmp_path))
    draws = simulation.population.resample(simulation.settings, range(2))
    with pytest.raises(StoreError, match="no longer draws the stored outcomes"):
        simulation.patients(range(1, 3), draws)


def test_a_larger_grid_keeps_the_stages_of_the_smaller(tmp_path):
    def stages(**args):
        graph = StageGraph(load_study(study_of(tmp_path, model={"args": args})), tmp_path)
        return {name for name in graph.files if "/aggregate/" not in name}

    assert stages(slope=1) == stages(slope=[1]) < stages(slope=[1, 2])
    assert not stages(slope=1) & stages(slope=2)


def test_arguments_keep_their_types_and_a_list_is_passed_inside_a_grid(tmp_path):
    path = study_of(tmp_path, returning("return {'outcomes': y}", "rng, n, **args"))
    args = "args: {a: 1, b: 1e-3, c: no, d: '2', e: true, f: 007, beta: [[1, 2]], p: [5, 6]}"
    path.write_text(path.read_text().replace("function: draw", f"function: draw\n  {args}"))
    file = load_study(path)
    given = file.own_settings(80, file.scenarios[1].args).function.args
    assert repr(given) == repr(
        {"a": 1, "b": 0.001, "c": "no", "d": "2", "e": True, "f": "007", "beta": [1, 2], "p": 6}
    )
    assert (file.grid, file.varying) == (["beta", "arg_p"], ["arg_p"])


PLASMODE = """
import numpy as np

def draw(rng, covariates):
    control = covariates["age"] + 100 * (covariates["site"] == "{site}")
    return np.column_stack([control + rng.normal(size=len(control)), 2 * covariates["age"]])
"""


def test_outcomes_for_a_real_trial_follow_its_covariates_in_their_own_units(tmp_path):
    write_study(tmp_path)
    real = pd.read_csv(tmp_path / "trial.csv").dropna(subset=["score"])
    site = real["site"].iloc[0]
    path = study_of(tmp_path, PLASMODE.format(site=site), key="outcome_model")
    simulation = simulation_of(path)
    patients = drawn(simulation)
    ages = real["age"].fillna(real["age"].mean()).to_numpy()
    assert np.allclose(patients.potential[1], 2 * ages[patients.draws["patient"]], rtol=1e-14)
    [truth], [error] = simulation.truths(), simulation.truth_errors()
    assert abs(truth - (ages.mean() - 100 * (real["site"] == site).mean())) < 4 * error

    folder = build(path)
    assert main(["verify", str(folder), "--recompute", "2"]) == 0


@pytest.mark.parametrize(
    ("body", "changes", "cause"),
    [
        ("return y", {}, "must return a dict"),
        ("return {'outcomes': y, 'covariate': y}", {}, "Did you mean 'covariates'"),
        ("return {'outcomes': y.T}", {}, r"shape \(2, 80\). They need 80 rows"),
        ("return {'outcomes': y[:, 0]}", {}, "a column for each of 2 to 10 arms"),
        ("return {'outcomes': y * np.nan}", {}, "missing or infinite"),
        ("return {'outcomes': 0 * y}", {}, "the same outcome"),
        ("return {'outcomes': y, 'covariates': ['a'] * n}", {}, "into indicators"),
        ("return {'outcomes': y, 'covariates': y[1:]}", {}, "covariates of shape"),
        ("return {'outcomes': y, 'covariates': y[:, : rng.integers(3)]}", {}, "in a later trial"),
        ("return {'outcomes': y, 'strata': [None] * n}", {}, "a missing stratum"),
        ("return {'outcomes': y, 'strata': y[:, 0]}", {}, "Too many strata"),
        ("return 1 / 0", {}, "ZeroDivisionError on line 4"),
        ("return {'outcomes': np.random.default_rng().random((n, 2))}", {}, "from one seed"),
        ("return {'outcomes': np.random.default_rng(1).random((n, 2))}", {}, "from every seed"),
        ("return {'outcomes': y}", {"model": {"args": {"rho": 1}}}, "cannot be called.*rho"),
        ("return {'outcomes': y}", {"model": {"args": {"rho": []}}}, "grid without a value"),
        ("return {'outcomes': y}", {"model": {"args": {"rho": [1, 1.0]}}}, "lists 1.0 twice"),
        ("return {'outcomes': y}", {"table": {"across": "rho"}}, "not a variable of the grid"),
        ("return {'outcomes': y}", {"model": {"truth": 1}}, "`truth` says 1"),
        ("return {'outcomes': y}", {"model": {"truth": [0, 0]}}, "1 treated arm"),
        ("return {'outcomes': y}", {"model": {"truth": 0}, "effect": 1}, "cannot go with"),
        ("return {'outcomes': y + 9}", {"contrast": "ratio", "effect": 2}, "usually multiplies"),
        ("return {'outcomes': pd.DataFrame(y, columns=['drug', 'Control'])}", {}, "first column"),
        ("return {'outcomes': y}", {"n": "auto", "effect": 1}, "List the sizes"),
        ("return {'outcomes': y - 5}", {"contrast": "ratio"}, "no true ratio"),
        ("return {'outcomes': y > 0}", {"effect": 0.1}, "one of the `args`"),
        ("return {'outcomes': y > 0 if n < 90 else y}", {"n": [80, 100]}, "Split the study"),
        ("return {'outcomes': y}", {"estimators": ["logistic"]}, "for a binary outcome"),
        ("return {'outcomes': y}", {"estimators": ["ustat_oracle"]}, "exact moments"),
        (
            "return {'outcomes': y, 'covariates': y}",
            {"estimators": [{"method": "ancova", "covariates": "x3"}]},
            "draws no 'x3'",
        ),
    ],
)
def test_what_the_function_returns_is_checked_before_any_job(tmp_path, body, changes, cause):
    path = study_of(tmp_path, returning(body), **changes)
    with pytest.raises(InputError, match=rf"small\.yaml, line \d+.*{cause}"):
        StageGraph(load_study(path), tmp_path / "results").check()


def test_a_trial_and_its_function_need_the_same_arms(tmp_path):
    source = "def draw(rng, covariates):\n    return rng.normal(size=(len(covariates), 3))"
    with pytest.raises(InputError, match="3 arms, and the trial has 2"):
        StageGraph(load_study(study_of(tmp_path, source, key="outcome_model")), tmp_path).check()


def test_outcomes_that_are_named_after_the_arms_go_by_name(tmp_path):
    source = "def draw(rng, x):\n    return x.assign(Drug=x.age + 1, {0}=x.age)[['Drug', '{0}']]"
    path = study_of(tmp_path, source.format("Placebo"), key="outcome_model")
    assert simulation_of(path).truths() == pytest.approx([1])
    with pytest.raises(InputError, match="must name its columns 'Placebo', 'Drug'"):
        simulation_of(study_of(tmp_path, source.format("other"), key="outcome_model"))
