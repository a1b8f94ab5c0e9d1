"""A randomization scheme, as options and as a study's `randomization`."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator, model_validator

from semitrial.base.labels import label_key
from semitrial.base.quoting import yaml_text
from semitrial.errors import InputError, listing, suggestion
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import SCHEMES, make_design
from semitrial.spec.fields import Listed, OneOf, Section, Whole, distinct, option


def _share(value: Any, example: str = "0.5 or 2/3") -> float:
    if isinstance(value, str) and re.fullmatch(r"\d{1,9} */ *[1-9]\d{0,8}", value):
        return float(Fraction(value.replace(" ", "")))
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{value!r} is not a share. Write one such as {example}.") from None


def _shares(value: Any) -> Any:
    if not isinstance(value, dict):
        return _share(value, "0.5 or 2/3, or a ratio by arm: {arms: {Placebo: 1, Drug: 2}}")
    if list(value) == ["arms"] and isinstance(value["arms"], dict):
        return {"arms": {arm: _share(part) for arm, part in value["arms"].items()}}
    return {label: _share(share) for label, share in value.items()}


def _ratio_parts(value: Any) -> Any:
    return value.split(":") if isinstance(value, str) else value


Allocation = float | dict[str, float | dict[str, float]]
SchemeName = Annotated[str, OneOf(SCHEMES)]


class SchemeSettings(Section):
    heading = "randomization"

    block_size: Listed[Whole] | None = option(
        None, "of several, one is drawn for each block", "N", at_once=True
    )
    probability: Annotated[float, BeforeValidator(_share)] | None = option(
        None, "of the arm that restores balance", "P", default_text="0.85"
    )

    @property
    def scheme_settings(self) -> dict[str, Any]:
        return self.model_dump(include=set(SchemeSettings.model_fields), exclude_none=True)


class SchemeOptions(SchemeSettings):
    scheme: SchemeName | None = option(
        None, "as the trial was randomized, or will be; a plan takes block by default"
    )
    ratio: Annotated[tuple[float, ...], BeforeValidator(_ratio_parts)] | None = option(
        None, "of the arms, the control first", "A:B", default_text="equal"
    )

    def ratio_of(self, arm_count: int) -> tuple[float, ...]:
        if self.ratio is not None and len(self.ratio) != arm_count:
            example = ":".join(["1", *["2"] * (arm_count - 1)])
            raise InputError(
                f"`ratio` needs a number for each of the {arm_count} arms, such as {example}."
            )
        return self.ratio or (1.0,) * arm_count


class Randomization(SchemeSettings):
    scheme: SchemeName = "block"
    allocation: Annotated[Allocation, BeforeValidator(_shares)] | None = None
    weights: dict[str, float] | None = None

    _distinct_sizes = field_validator("block_size")(distinct)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"scheme": given} if isinstance(given, str) else given

    def needs_labels(self, arm_count: int) -> bool:
        return isinstance(self.allocation, Mapping) or (
            arm_count > 2 and self.allocation is not None
        )

    def design(self, arm_count: int, arms: Sequence[str], strata: Sequence[str]) -> Design:
        """The labels come from the trial file, so they are given only if it `needs_labels`."""
        given: Any = self.allocation
        if isinstance(given, Mapping):
            given = _resolved(given, arms, strata)
        elif given is None:
            given = (1.0,) * arm_count if arm_count > 2 else None
        elif arm_count > 2:
            raise InputError(f"with {arm_count} arms, {_by_arm(arms)}")
        return make_design(**self.model_dump() | {"allocation": given})


def _resolved(
    given: Mapping[str, Any], arms: Sequence[str], strata: Sequence[str]
) -> dict[str, float] | tuple[float, ...]:
    """Shares by stratum, or the arms' ratio. With two arms, a label of both means the stratum."""
    if isinstance(ratio := given.get("arms"), Mapping):
        return _ratio(ratio, arms)
    keys = set(map(label_key, given))
    names_arm, names_stratum = (keys & set(map(label_key, labels)) for labels in (arms, strata))
    if len(arms) > 2 and names_stratum and not names_arm:
        raise InputError(f"shares by stratum are for two arms. With {len(arms)}, {_by_arm(arms)}")
    if len(arms) > 2 or (names_arm and not names_stratum):
        return _ratio(given, arms)
    if names_arm and max(given.values()) >= 1:
        raise InputError(
            f"{listing(given)} names strata, so these are shares treated. For arms, {_by_arm(arms)}"
        )
    shares = dict(given)
    Design("simple", shares).shares(strata)  # refuses a wrong label before a wrong share
    return shares


def _ratio(given: Mapping[str, float], arms: Sequence[str]) -> tuple[float, ...]:
    parts, keys = {}, [label_key(arm) for arm in arms]
    for label, part in given.items():
        if label_key(label) not in keys:
            raise InputError(f"allocation names no arm {label!r}. {suggestion(label, arms)}")
        if label_key(label) in parts:
            raise InputError(f"allocation names arm {label!r} twice.")
        parts[label_key(label)] = part
    if absent := [arm for arm, key in zip(arms, keys, strict=True) if key not in parts]:
        raise InputError(f"allocation gives no number for arm {listing(absent)}.")
    return tuple(parts[key] for key in keys)


def _by_arm(arms: Sequence[str]) -> str:
    example = ", ".join(f"{yaml_text(arm)}: 1" for arm in arms)
    return f"give the ratio as allocation: {{arms: {{{example}}}}}."
