"""The accuracy on real logs. benchmarks/accuracy.py prints the same figures."""

import numpy as np
import pytest

from benchmarks import accuracy
from benchmarks.ridge import uwb_priors


def test_husky_ends_where_robot_localization_expects(data):
    result = accuracy.husky(data, "husky.yaml")
    assert result.end_error < 1.0452
    assert result.activations == 0


def test_the_ridge_bounds_the_axes_that_nothing_observes(data):
    ridge = accuracy.husky(data, "forward_only.yaml")
    plain = accuracy.husky(data, "forward_only.yaml", {"ridge.method": "none"})
    assert ridge.greatest_height < 10
    assert ridge.end_error < 0.28
    assert ridge.largest_step < 0.25  # odom must stay continuous
    assert plain.greatest_height > 200


@pytest.mark.parametrize("form", ["posterior", "mse"])
@pytest.mark.parametrize("method", [1, 3, 4, 5, 6, "snr", "fixed"])
def test_every_method_bounds_them(data, method, form):
    overrides = {"ridge.method": method, "ridge.covariance": form}
    result = accuracy.husky(data, "forward_only.yaml", overrides)
    assert result.greatest_height < 10
    assert result.end_error < 15


@pytest.mark.parametrize("variance", [0.003, 10.0])
def test_the_prior_of_the_range_biases_does_not_matter(data, variance):
    result = accuracy.uwb(data, uwb_priors(variance))
    assert result.rmse <= 1.07 * 0.867  # the plain filter's, at its best prior
    assert result.rmse_2d <= 0.62
    assert variance < 1 or result.nees < 3


def test_uwb_with_vehicle(data):
    result = accuracy.uwb(data, accuracy.UWB_TAG)
    assert result.rmse <= 0.8
    assert 0.5 < result.nees < 4


def test_husky_bridges_gnss_outages(data):
    assert np.mean(accuracy.husky_outages(data)) <= 3.5


def test_husky_follows_its_fixes(data):
    assert accuracy.husky_distance_to_fixes(data) < 0.8  # their stated deviation


def test_the_highway(data):
    assert accuracy.highway(data).rmse_2d <= 1.6
    assert accuracy.highway_outage(data) < 5
