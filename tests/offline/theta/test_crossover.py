import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from controller.errors import InputError
from offline.theta import analyze_crossover
from offline.theta.mixed import fit_random_intercept
from simulators.planted.rest import crossover_visits
from tests.offline.heads import analyze


def test_with_many_groups_the_posterior_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    groups = rng.integers(0, 60, 240)
    design = np.c_[np.ones(240), rng.normal(size=240), rng.normal(size=60)[groups]]
    outcome = design @ (5, 1, -2) + 1.5 * rng.normal(size=60)[groups] + rng.normal(size=240)
    ours, theirs = fit_random_intercept(outcome, design, groups), MixedLM(outcome, design, groups).fit()
    for row, (low, high) in zip(np.eye(3), theirs.conf_int(0.2), strict=False):
        effect = ours.effect(row)
        assert (effect.low, effect.high) == pytest.approx((low, high), abs=0.02 * (high - low))
    assert ours.between_share == pytest.approx(
        theirs.cov_re[0, 0] / (theirs.cov_re[0, 0] + theirs.scale), abs=0.02
    )


@pytest.mark.parametrize("unit", [1, 1e-11])
def test_where_people_differ_greatly_it_is_the_paired_t_interval(unit):
    rng = np.random.default_rng(0)
    outcome = unit * (100 * rng.normal(size=(30, 1)) + rng.normal(size=(30, 2)))
    design = np.c_[np.tile([1, 0], 30), np.ones(60)]
    effect = fit_random_intercept(outcome.ravel(), design, np.repeat(range(30), 2)).effect([1, 0])
    low, high = stats.ttest_rel(*outcome.T).confidence_interval(0.8)
    assert (effect.low, effect.high) == pytest.approx((low, high), abs=0.03 * (high - low))


def test_intervals_hold_a_null_four_times_in_five():
    rng = np.random.default_rng(0)
    fits = [analyze_crossover(crossover_visits(rng)) for _ in range(150)]
    for name in ("stimulation", "interaction"):
        assert np.mean([fit.effects[name].excludes_zero for fit in fits]) == pytest.approx(0.2, abs=0.08)


def test_a_planted_interaction_shows_at_the_quartiles():
    visits = crossover_visits(np.random.default_rng(0), 200, effect=1, interaction=0.2)
    fit = analyze_crossover(visits)
    assert fit.quartiles == pytest.approx(np.quantile([visit.moderator for visit in visits], [0.25, 0.75]))
    planted = {"interaction": 0.2, "second visit": 0.5}
    planted |= {
        "lower quartile": 1 + 0.2 * (fit.quartiles[0] - 80),
        "upper quartile": 1 + 0.2 * (fit.quartiles[1] - 80),
    }
    for name, value in planted.items():
        effect = fit.effects[name]
        assert effect.estimate == pytest.approx(value, abs=effect.high - effect.low)
    assert (
        fit.effects["interaction"].semi_partial_r2 > 0.1 > 0.02 > fit.effects["active first"].semi_partial_r2
    )


def test_designs_that_cannot_be_fitted_are_named():
    visits = crossover_visits(np.random.default_rng(0))
    assert "same order" in analyze_crossover([v for v in visits if v.active == (v.number == 1)]).warnings[0]
    for bad, message in [
        (visits + visits[:1], '"P01" does not fit'),
        (visits[:6], "3 participants have both"),
        ([replace(visit, covariates={"age": 23}) for visit in visits], "covariate age term is constant"),
        ([replace(visit, outcome=1.0) for visit in visits], "outcome is constant"),
    ]:
        with pytest.raises(InputError, match=message):
            analyze_crossover(bad)


def test_a_spreadsheet_and_result_folders_give_the_functions_answer(tmp_path):
    visits = crossover_visits(np.random.default_rng(0), interaction=0.2)
    lines = ["Pilot study", "Participant;Condition;Visit;Memory (%);Baseline;Theta;Results"]
    for index, v in enumerate(visits):
        (tmp_path / f"r{index}").mkdir()
        (tmp_path / f"r{index}/theta.json").write_text(
            json.dumps({"measures": {"wpli:A:B": {"change": v.outcome}}})
        )
        cells = (
            v.participant,
            "In-phase" if v.active else "SHAM",
            v.number,
            v.moderator,
            v.covariates["baseline"],
        )
        lines.append(";".join(map(str, [*cells, v.outcome, f"r{index}"])).replace(".", ","))
    table = tmp_path / "visits.csv"
    table.write_text("\r\n".join([*lines, "P99;sham;1;NA;70;1;r0"]), "utf-16")
    expected = analyze_crossover(visits).effects["upper quartile"].high
    options = "--moderator", "memory", "--covariate", "baseline"
    for outcome, more in (("theta", ("--out", tmp_path)), ("wpli:b:a", ())):
        result = analyze("crossover", table, "--outcome", outcome, *options, *more)
        assert result["effects"]["upper quartile"]["high"] == pytest.approx(expected)
        assert result["warnings"] == ["Line 37 lacks a value, and is left out."]
    assert (tmp_path / "crossover.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r'no measure "power".*wpli:A:B'):
        analyze("crossover", table, "--outcome", "power")
    table.write_text("\n".join(lines).replace("SHAM", "B"), "utf-8")
    with pytest.raises(InputError, match=r'Line 3 .* condition is "B"'):
        analyze("crossover", table, "--outcome", "theta")
