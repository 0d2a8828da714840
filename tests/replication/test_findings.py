"""Each claim of the front page and the report holds for the stored runs, and fails when spoilt."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from daw.evaluation.intervals import Estimate
from daw.study.workspace import Workspace
from daw_replication import UNSUPPORTED, rules
from daw_replication.findings import argument, details, planned
from daw_replication.findings.argument import Decay, Elsewhere, Gain, Match, Premise, Swing
from daw_replication.findings.details import (
    Atlas,
    Events,
    Factor,
    Ladder,
    Refit,
    Released,
    Saturation,
    Settled,
    Written,
)
from daw_replication.page import prose
from daw_replication.predictions import GAIN_WITHOUT_D, PREDICTIONS

WORK = Workspace()


def around(value, reach=0.03):
    return Estimate(value, value - reach, value + reach)


DOWN, NONE, UP, WIDE = around(-0.3), around(0), around(0.3), around(0, 0.9)
LOST = Estimate(np.nan, np.nan, np.nan)
# These take rollouts to measure, which is left to the book.
MADE_UP = {
    Saturation: Saturation(0.82, around(0.92), 0.78),
    Events: Events(0.2, 0.1, around(1), NONE, DOWN),
    Ladder: Ladder(around(2e-3, 1e-4), around(5e-4, 1e-4), around(7), "convolutional"),
}


@cache
def measured(kind):
    return MADE_UP.get(kind) or kind.of(WORK)


def last(value):
    """Spoils only the last of several numbers."""
    return lambda values: [*values[:-1], value]


def within(**changes):
    return lambda finding: replace(finding, **changes)


# By finding: words of a claim, a field, and each value or change of it that must fail the claim.
SPOILT = {
    Premise: [("harder to predict", "rise", NONE, DOWN, LOST)],
    Gain: [
        ("gains nothing", "written", DOWN, UP, WIDE, around(-0.05, 0.1), LOST),
        ("DAW beats Standard", "released", NONE, LOST),
        ("the paper's error", "released_from_paper", UP, DOWN, LOST),
        ("factor beats Standard", "factor", NONE, LOST),
        ("most of the gain", "factor_share", around(0.6, 0.2), LOST),
    ],
    Swing: [
        ("five predictions", "outcomes", last("undecided"), last("fails")),
        ("is swing", "share", around(0.5), LOST),
        ("a lull", "lull", NONE, LOST),
        ("Averaging gains", "centre_against_released", NONE, LOST),
        ("does harm", "written_centre", NONE, LOST),
    ],
    Decay: [
        ("far more", "against_released", around(-0.1), LOST),
        ("is gone", "released", DOWN, around(0, 0.2), LOST),
    ],
    Elsewhere: [("every condition", "written", lambda changes: changes | {"noisy": NONE})],
    Match: [
        (
            "No single setting",
            "gaps",
            lambda gaps: gaps.assign(**{gaps.columns[0]: 0.1}),
            lambda gaps: gaps.mask(gaps < 0.06),
        ),
        ("Our Standard", "standard_from_paper", NONE, LOST),
        ("our RandomWeight", "shuffled_from_paper", NONE, LOST),
    ],
    Saturation: [
        ("worse than a constant", "standard", around(0.83), LOST),
        ("barely better", "published", 0.5, 0.9, np.nan),
    ],
    Events: [
        ("merging waves", "enrichment", NONE, LOST),
        ("no edge", "written", DOWN, WIDE),
        ("an edge", "released", NONE, LOST),
    ],
    Written: [
        ("gains nothing", "daw", DOWN, WIDE),
        ("On Lorenz", "lorenz_horizon", NONE, LOST),
        ("Both baselines", "baselines", last(NONE)),
        ("Holm", "baselines_survive_holm", last(True)),
        ("one quantile", "quantile_at_80", NONE),
    ],
    Released: [
        ("the paper's row", "from_paper", last(UP), last(DOWN), last(LOST)),
        ("last epoch", "last_epoch_from_paper", UP, DOWN),
        ("cannot be told", "against_baselines", last(DOWN), last(WIDE)),
        ("shuffling", "shuffled_at_1", 0.0047, np.nan),
        ("the paper's horizon", "lorenz_daw", around(3), around(5), LOST),
        ("outlasts", "lorenz_standard", around(2.3)),
    ],
    Factor: [
        ("cannot be told", "against_released", UP, WIDE),
        ("less than half", "late", last(DOWN), last(NONE), last(LOST)),
        ("predictions", "outcomes", last("fails")),
    ],
    Settled: [
        ("rate, DAW harms", "paper", within(daw=NONE), within(sampled=NONE)),
        ("shuffled weights help", "paper", within(shuffled=NONE)),
        ("better networks", "top", within(daw=NONE), within(shuffled=NONE)),
        ("better networks", "convolutional_daw", NONE, LOST),
        ("better networks", "convolutional_shuffled", NONE),
        ("Much of", "top", within(shuffled=around(0.1))),
        ("Much of", "convolutional_shuffled", around(0.1)),
        ("do not profit", "top", within(sampled=DOWN)),
        ("wins nothing", "paper", within(daw_at_high_d=DOWN), within(sampled_at_high_d=NONE)),
        ("wins at high d", "top", within(daw_at_high_d=NONE), within(sampled_at_high_d=UP)),
    ],
    Ladder: [
        ("far below", "top", around(0.1), LOST),
        ("beats the top rung", "convolutional", around(2e-3, 1e-4)),
        ("validation", "better_network", "products"),
        ("outlasts", "horizon", around(0.85)),
    ],
    Atlas: [
        ("rises with d", "rises", last(NONE)),
        ("beats its shuffled", "aim", NONE),
        ("by sampling beats", "sampled_at_high_d", NONE),
        ("do not profit", "sampled", DOWN, LOST),
        ("harm rollouts", "shuffled", NONE, LOST),
        ("no difference", "released", DOWN, LOST),
        ("not converged", "best_epoch_share", 0.5),
        ("survive", "longer", last(NONE), last(UP), last(LOST)),
    ],
    Refit: [
        ("clean systems", "sprott", NONE),
        ("clean systems", "others", NONE, LOST),
        ("With noise", "noisy", NONE, around(-0.5)),
        ("On KS", "on_ks", DOWN, LOST),
        ("polynomial", "worse_than_polynomial", 20),
    ],
}


def test_every_finding_is_tested():
    names = vars(argument) | vars(details)
    found = {kind for kind in names.values() if isinstance(kind, type) and hasattr(kind, "claims")}
    assert found - {argument.Finding} == set(SPOILT)


@pytest.mark.parametrize("kind", SPOILT)
def test_each_claim_holds_and_fails_with_spoilt_numbers(kind):
    finding, seen_to_fail = measured(kind), set()
    assert [text for text, holds in finding.claims().items() if not holds] == []
    for words, field, *spoils in SPOILT[kind]:
        (text,) = [text for text in finding.claims() if words in text]
        seen_to_fail.add(text)
        for spoil in spoils:
            value = spoil(getattr(finding, field)) if callable(spoil) else spoil
            assert not replace(finding, **{field: value}).claims()[text], (text, value)
    assert seen_to_fail == set(finding.claims())


def test_a_false_claim_marks_the_page(monkeypatch):
    shown = []
    monkeypatch.setattr(prose, "show_markdown", shown.append)
    argument.check(Premise(UP), Premise(NONE))
    assert shown == [f"> **{UNSUPPORTED}** States of high d are harder to predict"]


def test_the_headline_gain_is_a_paired_test_over_the_new_trajectories():
    def logarithms(**options):
        runs = [WORK.records("ks", trajectory=n, seed=n, **options) for n in range(5, 15)]
        return np.log([run.mae.sel(checkpoint="best", step=40).item() for run in runs])

    test = stats.ttest_rel(logarithms(method="daw", loss="batch-mean"), logarithms())
    assert measured(Gain).released[1:] == pytest.approx(np.expm1(test.confidence_interval()), 1e-5)


def test_every_comparison_that_was_fixed_in_advance_is_a_row():
    table = planned.comparisons(WORK)
    expected = {study: 2 * len(each) for study, each in rules.COMPARISONS.items()}
    expected["controls"] = 2 * sum(len(each.pairs) for each in [*PREDICTIONS, GAIN_WITHOUT_D])
    expected |= {"converged": len(rules.CONCLUSIONS), "networks": 12}
    assert table.study.value_counts().to_dict() == expected
    assert not table.duplicated(["study", "question", "comparison", "measure"]).any()
    assert np.isfinite(table.change.tolist()).all()


@pytest.mark.parametrize(
    ("low", "high", "unclear"),
    [(-0.1, 0.2, True), (0.01, 0.2, False), (-0.1, 0.9, False), (np.nan, np.nan, False)],
)
def test_no_clear_difference_needs_a_narrow_interval_around_zero(low, high, unclear):
    assert Estimate(0.05, low, high).is_unclear() is unclear
