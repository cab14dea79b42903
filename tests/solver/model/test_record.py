import numpy as np
import pytest

from decumulate.markets import MARKETS
from decumulate.solver import Policy, Problem
from decumulate.solver.model.policy import policy_of
from decumulate.solver.model.record import Record
from decumulate.solver.model.variables import CONTROLS, variables_of

LABELS = {"asset": np.array(["gold"], object), "time": np.arange(3.0), "wealth": np.arange(4.0)}


@pytest.fixture
def padded():
    """A point that lacks the last date, the first node and the asset."""
    table = np.pad(np.ones((2, 3)), [(0, 1), (1, 0)], constant_values=np.nan)
    values = {"withdrawal": table, "stock_fraction": table / 2}
    variables = variables_of(CONTROLS, [Problem(market=MARKETS["three-assets"])])
    return Record.of(variables, values | {"asset_fraction": np.full((1, 3, 4), np.nan)}, LABELS)


def test_padding_is_dropped(padded):
    own = padded.without_padding()
    assert own.values.keys() == own.dimensions.keys() == {"withdrawal", "stock_fraction"}
    labels = {name: each.tolist() for name, each in own.labels.items()}
    assert labels == {"asset": [], "time": [0, 1], "wealth": [1, 2, 3]}


def test_marked_nodes_stand_in_place_of_nan(padded):
    own = padded.without_padding({"wealth": np.array([False, True, False, True])})
    assert own.labels["wealth"].tolist() == [1, 3]
    assert own.values["withdrawal"].shape == (2, 2)


def test_a_dataset_gives_the_policy_of_its_record(padded):
    expected = policy_of(padded.without_padding())
    policy = Policy.from_controls(padded.to_xarray(CONTROLS).transpose("wealth", ...))
    np.testing.assert_equal(vars(policy), vars(expected))
    assert (policy.assets, policy.asset_fraction) == ((), None)
