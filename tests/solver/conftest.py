import pytest

from decumulate.markets import Market
from decumulate.solver import Objective, Problem, Scenario


@pytest.fixture
def problem():
    """Make the base case with some settings changed, whichever block they belong to."""

    def make(market=None, **settings):
        scenario = {name: settings.pop(name) for name in Scenario.model_fields if name in settings}
        return Problem(
            scenario=Scenario(**scenario),
            objective=Objective(**settings),
            market=market or Market(),
        )

    return make
