"""The options for non-inferiority, for a scheme, and for the randomization test."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from semitrial.analysis.margin import DIRECTIONS, Margin
from semitrial.analysis.randomization_test import DRAWS, Rerandomization
from semitrial.analysis.request import Request
from semitrial.errors import InputError
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import SCHEMES, make_design

SCHEME_OPTIONS = ("scheme", "block_size", "ratio", "probability")


def add_margin_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("non-inferiority").add_argument
    add(
        "--margin",
        metavar="M",
        help="the worst effect that is still acceptable, such as -2 or 1.25",
    )
    add("--better", choices=DIRECTIONS, help="which outcomes are; needed if M has no sign")


def add_scheme_options(add: Callable[..., object], scheme_help: str) -> None:
    add("--scheme", choices=list(SCHEMES), help=scheme_help)
    add(
        "--block-size",
        type=int,
        nargs="+",
        metavar="N",
        help="of several, one is drawn for each block",
    )
    add("--ratio", metavar="A:B", help="of the arms, the control first (default: equal)")
    add(
        "--probability",
        type=_share,
        metavar="P",
        help="of the arm that restores balance (default: 0.85)",
    )


def add_test_options(parser: argparse.ArgumentParser) -> None:
    add_margin_options(parser)
    add = parser.add_argument_group("randomization test").add_argument
    add("--test", choices=["randomization"], help="run the trial's scheme again, in row order")
    add_scheme_options(add, "the trial's own")
    add("--draws", type=int, metavar="N", help=f"how often to run it (default: {DRAWS})")
    add("--seed", type=int, help="of those runs (default: the study's, or 2025)")


def with_tests(
    request: Request, arguments: argparse.Namespace, design: Callable[[], Design]
) -> Request:
    request = replace(
        request, margin=Margin.of(arguments.margin, arguments.better, request.contrast)
    )
    if arguments.test:
        draws = DRAWS if arguments.draws is None else arguments.draws
        seed = request.seed if arguments.seed is None else arguments.seed
        return replace(request, test=Rerandomization(design(), draws), seed=seed)
    for name in (*SCHEME_OPTIONS, "draws", "seed"):
        if getattr(arguments, name) is not None:
            raise InputError(f"`{name}` is for --test randomization. Add that.")
    return request


def design_from_options(arguments: argparse.Namespace, arms: int) -> Design:
    if arguments.scheme is None:
        raise InputError(
            "--test randomization needs the trial's own --scheme. It is never guessed."
        )
    if arguments.scheme == "block" and not arguments.block_size:
        raise InputError("--scheme block needs the trial's own --block-size.")
    given = {"block_size": arguments.block_size, "probability": arguments.probability}
    return make_design(arguments.scheme, allocation=ratio_of(arguments, arms), **given)


def ratio_of(arguments: argparse.Namespace, arms: int) -> tuple[float, ...]:
    try:
        ratio = tuple(map(float, arguments.ratio.split(":"))) if arguments.ratio else (1.0,) * arms
    except ValueError:
        ratio = ()
    if len(ratio) != arms:
        example = ":".join(["1", *"2" * (arms - 1)])
        raise InputError(f"--ratio needs a number for each of the {arms} arms, such as {example}.")
    return ratio


def _share(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.85 or 2/3") from None
