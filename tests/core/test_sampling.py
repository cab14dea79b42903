"""Sobol samples, and their indices against closed forms and SciPy's."""

import numpy as np
import pytest
from scipy import stats

from decumulate.core.sampling import Sample, sobol_indices

ANGLE = {"from": -np.pi, "to": np.pi}


def ishigami(points, seed=0):
    sample = Sample(points=points, seed=seed, indices=True, x=ANGLE, y=ANGLE, z=ANGLE).with_draws()
    x, y, z = np.array(list(sample.drawn.values()))
    return (np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)).reshape(points, 5)


def test_ishigamis_indices_lie_within_their_errors():
    found = sobol_indices(ishigami(5000))
    assert np.all(abs(found.first_order - [0.3139, 0.4424, 0]) < 2 * found.first_order_error)
    assert np.all(abs(found.total_order - [0.5576, 0.4424, 0.2437]) < 2 * found.total_order_error)
    assert max(found.first_order_error.max(), found.total_order_error.max()) < 0.025


def test_they_are_scipys():
    results = ishigami(256)
    parts = {"f_A": results[None, :, 0], "f_B": results[None, :, 1], "f_AB": results.T[2:, None]}
    theirs, ours = stats.sobol_indices(func=parts, n=256), sobol_indices(results)
    assert ours.first_order == pytest.approx(theirs.first_order.ravel())
    assert ours.total_order == pytest.approx(theirs.total_order.ravel())


def test_a_point_with_a_failed_row_is_left_out_and_a_constant_has_no_indices():
    results = ishigami(65)
    results[-1, 3] = np.nan
    np.testing.assert_allclose(sobol_indices(results), sobol_indices(results[:-1]))
    assert np.isnan(sobol_indices(np.full((9, 4), 0.1))).all()


def test_each_law_has_its_distribution_and_more_points_only_add():
    laws = {
        "normal": {"mean": 3, "sd": 2},
        "cut": {"mean": 0, "sd": 1, "from": 0},
        "log": {"from": 1, "to": 100, "scale": "log"},
        "whole": {"from": 1, "to": 4},
    }
    few, many = (Sample(points=n, **laws).with_draws(["whole"]).drawn for n in (100, 1024))
    assert all(many[name][:100] == few[name] for name in laws)
    assert (np.mean(many["normal"]), np.std(many["normal"])) == pytest.approx((3, 2), abs=0.01)
    assert np.mean(many["cut"]) == pytest.approx(np.sqrt(2 / np.pi), abs=0.005)
    assert np.median(many["log"]) == pytest.approx(10, abs=0.1)
    assert np.bincount(many["whole"])[1:] == pytest.approx(256, abs=2)
