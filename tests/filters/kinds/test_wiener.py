import numpy as np
import pytest
from scipy import optimize, stats

from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.kalman.bank import Bank
from lifeleft_filters.kinds.wiener.model import from_parameters
from lifeleft_sim.plant import PUMP, simulate_fleet
from lifeleft_sim.textbook import Unit, Wandering, draw_fleet
from tests.filters.kinds.fleets import BAND, at_shares, band, cover, follow, forecasts
from tests.filters.twins import twin_of

KNOWN = {"fails_above": 12, "start": 2, "rate": 0.1, "rate_sd": 0.02, "diffusion_sd": 0.1, "noise_sd": 0.2}
AGES_ONLY = {"fails_above": 12, "life": 100, "life_spread": 0.225}


def without(given, key):
    return {name: value for name, value in given.items() if name != key}


@pytest.fixture(scope="module")
def units():
    return draw_fleet(Wandering(), 1000)


def test_a_perfect_sensor_gives_the_recursion_and_the_reliability_of_chens_paper():
    model, diffusion = from_parameters(KNOWN | {"noise_sd": 0}), 0.1**2
    unit = draw_fleet(Wandering(noise=0), 1)[0]
    rate, ratio = 0.1, 0.02**2 / diffusion
    for change, span in zip(np.diff(unit.readings[:20]), np.diff(unit.ages[:20]), strict=True):
        rate, ratio = (rate + change * ratio) / (1 + ratio * span), ratio / (1 + ratio * span)
    distance = 12 - unit.readings[19]

    def cdf(life):
        spread = np.sqrt(diffusion * life * (1 + ratio * life))
        returned = stats.norm.logcdf(-(2 * ratio * distance * life + distance + rate * life) / spread)
        returned += 2 * distance * (rate + ratio * distance) / diffusion
        return stats.norm.sf((distance - rate * life) / spread) + np.exp(returned)

    lives = [optimize.brentq(lambda life, p=p: cdf(life) - p, 1, 1000) for p in BAND]
    assert band(model, follow(model, unit.ages[:20], unit.readings[:20]).beliefs[-1])[0] == pytest.approx(
        lives, rel=1e-4
    )


@pytest.mark.parametrize(
    "given",
    [KNOWN, without(KNOWN, "noise_sd"), AGES_ONLY | {"start": 2}, AGES_ONLY],
    ids=["all-known", "noise-unknown", "ages-and-start", "ages-only"],
)
@pytest.mark.slow
def test_intervals_cover_nine_lives_in_ten(given, units):
    assert 0.85 <= cover(from_parameters(given), units, at_shares(0, 0.3, 0.6, 0.9)) <= 0.95


def test_knowing_only_the_lives_costs_little_once_there_are_readings(units):
    errors = []
    for given in (KNOWN, AGES_ONLY):
        lives, truths = forecasts(from_parameters(given), units[:200], at_shares(0.5))
        errors.append(np.median(np.abs(lives[:, 1] - truths)))
    assert errors[1] < 1.25 * errors[0]


def test_the_slow_start_of_curved_wear_is_not_taken_for_a_long_life():
    pumps = [Unit(each.ages, each.readings, each.life) for each in simulate_fleet(PUMP, 100)]
    logs = np.log([pump.life for pump in pumps])
    model = from_parameters(
        {"fails_above": PUMP.limit, "life": np.exp(logs.mean()), "life_spread": logs.std()}
    )
    assert cover(model, pumps, at_shares(0.3, 0.6, 0.9)) > 0.75


@pytest.mark.parametrize(("limit", "factor"), [(0, 1), (1e9, 1e-2), (-40, -1e5)])
def test_without_a_start_any_scale_and_direction_of_signal_gives_the_same_lives(limit, factor, units):
    unit, plain = units[0], from_parameters(AGES_ONLY)
    moved = from_parameters(
        without(AGES_ONLY, "fails_above") | {"fails_above" if factor > 0 else "fails_below": limit}
    )
    ours = follow(plain, unit.ages, unit.readings).beliefs
    theirs = follow(moved, unit.ages, limit + factor * (unit.readings - 12)).beliefs
    assert band(moved, theirs) == pytest.approx(band(plain, ours), rel=1e-3)
    assert (moved.health(theirs).levels - limit) / factor + 12 == pytest.approx(
        plain.health(ours).levels, abs=1e-3
    )


@pytest.mark.parametrize("outlier", [-1e6, -30.0, 11.9, 12.0, 500.0])
def test_an_outlying_first_reading_does_not_set_the_scale(outlier, units):
    model, unit = from_parameters(AGES_ONLY), units[1]
    clean = follow(model, unit.ages[:25], unit.readings[:25])
    spoilt = follow(model, unit.ages[:25], [outlier, *unit.readings[1:25]])
    assert Status.FAILED not in spoilt.statuses
    assert band(model, spoilt.beliefs[-1]) == pytest.approx(band(model, clean.beliefs[-1]), rel=0.25)


def test_a_device_first_seen_past_the_limit_has_failed():
    assert follow(from_parameters(AGES_ONLY), range(6), [13.0] * 6).statuses[-1] == Status.FAILED


def test_a_device_first_seen_late_in_life_is_still_covered(units):
    late = [
        Unit(unit.ages[len(unit.ages) // 2 :], unit.readings[len(unit.ages) // 2 :], unit.life)
        for unit in units[:300]
    ]
    assert cover(from_parameters(AGES_ONLY), late, at_shares(0, 0.3, 0.6, 0.9)) > 0.85


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (KNOWN | {"life": 100}, "exactly one of rate and life"),
        (without(KNOWN, "start"), "rate needs start beside it"),
        (without(AGES_ONLY, "life_spread"), "life needs life_spread beside it"),
        (AGES_ONLY | {"noise_sd": 0.1}, "noise_sd needs start beside it"),
        (AGES_ONLY | {"diffusion_sd": 0.1}, "diffusion_sd needs rate beside it"),
        (KNOWN | {"start": 12}, "already past the limit"),
        (KNOWN | {"rate": -0.1}, "rate should be above 0"),
        (KNOWN | {"rate_sd": 0, "diffusion_sd": 0}, "no real unit is known exactly"),
        (KNOWN | {"rate_sd": 1e200}, "too large"),
    ],
)
def test_a_wrong_parameter_is_named(given, message):
    with pytest.raises(ModelError, match=message):
        from_parameters(given)


@twin_of("kinds.wiener.unanchored.update_unanchored")
@pytest.mark.parametrize("first", [[], [50.0]], ids=["clean", "first-past-the-limit"])
def test_without_a_start_it_is_a_plain_bank_on_the_share_of_the_first_distance(first):
    model, unit = from_parameters(AGES_ONLY), draw_fleet(Wandering(), 1)[0]
    plain = Bank(model.members, limit=0.0, rising=True, horizon=model.horizon)
    slow = follow(plain, unit.ages, (unit.readings - 12) / (12 - unit.readings[0]))
    steps = follow(model, [0] * len(first) + list(unit.ages), first + list(unit.readings))
    assert steps.beliefs[len(first) :, :-1] == pytest.approx(slow.beliefs)
    assert band(model, steps.beliefs[len(first) :]) == pytest.approx(band(plain, slow.beliefs))
