"""The files that describe the project agree with each other."""

import hashlib
import re
import tomllib
from importlib import metadata

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from studies import ROOT

from semitrial.engine.resources import needs
from semitrial.estimators.spec import EstimatorSpec
from semitrial.randomization.design import Design
from semitrial.simulation.settings import EstimateSettings
from semitrial.spec.estimators import BuiltIn, OwnEstimator
from semitrial.spec.populations import OutcomeModel, OwnModel, Synthetic
from semitrial.spec.randomization import Randomization
from semitrial.spec.study import Study

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_has_the_packages_dependencies():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {
        each.name.removesuffix("-base"): each for each in map(Requirement, conda + pip["pip"])
    }
    for needed in map(
        Requirement, [*PROJECT["dependencies"], f"python{PROJECT['requires-python']}"]
    ):
        assert set(needed.specifier) <= set(listed[needed.name].specifier), needed.name


def test_environment_yml_gives_pip_no_reason_to_replace_a_package_of_condas():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    *conda, pip = environment["dependencies"]
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    from_conda = {each.name: each.specifier for each in map(Requirement, conda)}
    for package in map(Requirement, pip["pip"]):
        for needed in map(Requirement, metadata.requires(package.name)):
            if needed.name in ("numpy", "scipy", "pandas", "packaging") and not needed.marker:
                upper_bounds = {bound for bound in needed.specifier if "<" in bound.operator}
                assert upper_bounds <= set(from_conda[needed.name]), (package.name, needed)


def test_the_lock_pins_every_dependency_without_urls():
    text = (ROOT / "requirements.lock").read_text()
    assert "://" not in text
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE))
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_trials_have_their_documented_checksums():
    for name in ("opt.csv", "opt_visits.csv", "indo.csv", "smoking.csv", "strep_tb.csv"):
        checksum = hashlib.sha256((ROOT / "data" / name).read_bytes()).hexdigest()
        assert checksum in (ROOT / "data/README.md").read_text()


def test_every_study_key_is_documented():
    page = (ROOT / "docs/study-file.md").read_text()
    for model in (Study, Randomization, Synthetic, OutcomeModel, OwnModel, BuiltIn, OwnEstimator):
        for key in model.model_fields:
            assert re.search(rf"`(\w+\.)?{key}[`.]", page), key


def test_cluster_requests_follow_the_work_and_grow_on_a_retry():
    def request(n, p, part, attempt=1):
        estimators = [EstimatorSpec("ustat", "ustat")]
        drawing = 1, n, "each", Design("simple")
        settings = EstimateSettings(*drawing, (), p, None, "difference", None, estimators)
        return needs(settings, part, 0).request(attempt)

    base = request(10_000, 100, "0-1000")
    for larger in (request(50_000, 100, "0-1000"), request(10_000, 500, "0-1000")):
        assert larger["mem_mb"] > base["mem_mb"]
        assert larger["runtime"] > base["runtime"]
    longer = request(10_000, 100, "0-9000")
    assert longer["mem_mb"] == base["mem_mb"]
    assert longer["runtime"] > base["runtime"]
    assert request(10_000, 100, "0-1000", attempt=2) == {k: 2 * v for k, v in base.items()}
