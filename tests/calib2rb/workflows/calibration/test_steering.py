"""The loop's arithmetic, on machines whose response is a known function."""

import numpy as np
import pytest

from calib2rb.workflows.calibration.steering import REACH, Effects

VIRTUAL, NOISE = np.array([True, True, False]), 0.002  # a CZ's two Z phases and its flux knob
UNSTUDIED = np.full((3, 3), np.nan)


def steered(response, needs, rng, remembered=UNSTUDIED):
    """The effects, the settings and the true needs of each round, until those are within 2%."""
    settings, true, seen = [np.zeros(3)], [], []
    for _ in range(8):
        true.append(needs - response(settings[-1]))
        seen.append(true[-1] + NOISE * rng.normal(size=3))
        at = np.array(settings)
        effects = Effects(at, np.array(seen), np.full(at.shape, NOISE), remembered, VIRTUAL)
        if np.abs(seen[-1][~effects.dead]).max() < 0.02 and not at[-1][effects.dead].any():
            break
        settings.append(at[-1] + effects.safe_step(seen[-1], seen[-1])[0])
    return effects, at, np.array(true)


def flux_knob(slope, side):
    return np.array([[1, 0, side], [0, 1, 0], [0, 0, slope]])


@pytest.mark.parametrize("slope", [-2, -1, -0.3, 0.25, 1, 3])
def test_a_flux_knob_is_learned_within_bounds(slope):
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix = flux_knob(slope, rng.uniform(-2, 2))
        effects, _, true = steered(matrix.__matmul__, rng.choice([-1.0, 1.0], 3), rng)
        assert len(true) <= 6 and np.abs(true[-1]).max() < 0.03
        assert np.abs(true).max() < 1.1 * REACH
        assert effects.values == pytest.approx(matrix, abs=0.15)


def test_a_bent_response_and_a_reversed_virtual_z_settle():
    def response(at):
        return np.array([-at[0] + at[2] ** 2, at[1], 2 * at[2] + 0.8 * at[2] ** 2])

    _, _, true = steered(response, np.ones(3), np.random.default_rng(0))
    assert len(true) <= 6 and np.abs(true[-1]).max() < 0.03


def test_a_dead_knob_goes_back_and_its_side_effect_with_it():
    effects, at, _ = steered(flux_knob(0, 1).__matmul__, np.ones(3), np.random.default_rng(0))
    assert effects.dead.tolist() == [False, False, True]
    assert at[-1] == pytest.approx([1, 1, 0], abs=0.03) and np.abs(at[:, 2]).max() < 0.3


@pytest.mark.parametrize(("remembered", "most_rounds"), [((-2, 0.7), 2), ((2, 0), 6)])
def test_what_was_learned_saves_rounds_and_is_dropped_if_wrong(remembered, most_rounds):
    matrix, rng = flux_knob(-2, 0.7), np.random.default_rng(0)
    _, _, true = steered(matrix.__matmul__, np.ones(3), rng, flux_knob(*remembered))
    assert len(true) <= most_rounds and np.abs(true[-1]).max() < 0.03
