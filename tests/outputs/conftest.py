"""Small real stores of every shape."""

import html
import re

import pytest
from matplotlib.figure import Figure

HOSTILE = '</script><img src=x onerror="window.broken=1"> $\\frac{$ & {{ 7 * 7 }}'
_TESTS = {
    "monte_carlo": {"paths": 2000},
    "bootstrap": {"paths": 1000, "block_years": [1, 2]},
    "rolling": {},
}
_SAVING = {
    "initial_wealth": 0,
    "q_min": {0: 0, 2: 20_000},
    "q_max": {0: 0, 2: 60_000},
    "p_max": {0: 0.9, 3: 0.4},
    "dates_per_year": 2,
    "final_withdrawal": True,
    "cash_flows": [{"name": HOSTILE, "amount": 50_000, "first_year": 0, "last_year": 1}],
}
_MEMBERS = {f"member {k}": 151 + 3 * k for k in range(10)}
_SHAPES = {
    "full": {"p_max": [0.5, 1.3], "kappa": [0.3, 1, 3], "grid": [64, 128], "evaluate": _TESTS},
    "single": {},
    "markets": {
        "horizon": [1, 3, 4],
        "stock_mu": [0.05, 0.09],
        "evaluate": {"monte_carlo": {"paths": 500}},
    },
    "dollars": {"scenario": _SAVING, "kappa": [0.5, 2]},
    "fixed": {"scenario": {"q_min": 40, "q_max": 40}, "p_max": [0, 1]},
    "targets": {"target_es": [0, 20, 9000]},
    "w_star": {"w_star": [-20, 0, 30]},
    "study": {"solver": {"method": "fourier2d"}, "scenario": {"horizon": 2}, "grid": [32, 64]},
    "certain": {"scenario": {"p_max": 0}},
    "shortfall": {
        "objective": {"risk": "linear_shortfall"},
        "kappa": [1, 30],
        "evaluate": {"rolling": {}},
    },
    "unreachable": {"objective": {"target_es": 9000}},
    "methods": {
        "scenario": {"horizon": 2},
        "objective": {"w_star": 80},
        "method": ["fourier1d", "fourier2d"],
        "grid": [32, 64, 128],
    },
    "owner": {
        "scenario": {
            "initial_wealth": 200_000,
            "q_min": 30_000,
            "q_max": 90_000,
            "tax": {0: 0, 20_000: 0.25},
            "lives": [{"age": 85, "table": "us-male"}, {"age": 83, "table": "us-female"}],
            "cash_flows": [{"name": "pension", "amount": 12_000, "first_year": 1}],
        },
        "objective": {"risk_aversion": 2, "lifespan": "random"},
        "evaluate": {
            "monte_carlo": {"paths": 500, "markets": {HOSTILE: {"stock": {"mu": 0}}, "own": {}}},
            "rolling": {},
            "rules": ["guyton_klinger"],
        },
    },
    "pension": {
        "scenario": {"cash_flows": [{"amount": 20, "first_year": 2}]},
        "evaluate": {"rolling": {}, "sample_paths": 3},
    },
    "assets": {"market": ["chapter", "three-assets"], "kappa": [0.3, 3]},
    "members": {
        "objective": {"risk": "shortfall_probability", "kappa": 100},
        "case": {
            label: {"scenario": {"initial_wealth": 130 + 5 * k, "p_max": 0.5 + k % 2 / 100}}
            for k, label in enumerate(["=1+1", HOSTILE, "../a, b=c", "007", *"abcdefgh"])
        },
    },
    "fund": {
        "objective": {"risk": "shortfall_probability", "target_risk": 0.05},
        "case": {
            name: {"scenario": {"initial_wealth": wealth}}
            for name, wealth in {"Zoë": 101, "Unlucky": 91, **_MEMBERS}.items()
        },
    },
    "level": {
        "objective": {"risk": "shortfall_probability", "target_risk": 0.05},
        "case": {name: {"initial_wealth": wealth} for name, wealth in _MEMBERS.items()},
    },
    "claims": {
        "objective": {"risk_aversion": 3, "target_es": 0},
        "solver": {"grid": 512},
        "case": {
            f"claim {k}": {"scenario": {"cash_flows": [{"amount": 4 + k, "first_year": k % 4}]}}
            for k in range(8)
        },
    },
    "accounts": {
        "scenario": {
            "initial_wealth": 200_000,
            "tax_free": {"initial_wealth": 30_000},
            "q_min": 30_000,
            "q_max": 90_000,
            "tax": {0: 0, 20_000: 0.1, 70_000: 0.3},
            "lives": [{"age": 85, "table": "us-male"}, {"age": 83, "table": "us-female"}],
            "survivor": {"spending": 0.7},
            "required_withdrawal": "us",
        },
        "objective": {"risk_aversion": 2, "lifespan": "random"},
        "solver": {"grid": 256},
    },
    "cuts": {"scenario": {"max_cut": 0.1}, "objective": {"risk_aversion": 1}},
    "house": {},
    "bare": {"kappa": [1, 2], "evaluate": {"rolling": {}}},
}
_TOP_LEVEL = {
    "certain": {"market": {"bond": {"sigma": 0, "jump_rate": 0}}},
    "owner": {"currency": "$"},
    "bare": {"keep": []},
    "accounts": {"currency": "$"},
    "house": {
        "states": {"owner": {"reward": 12, "options": {"renter": {"cash": 60}}}, "renter": {}}
    },
}


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="module")
def store(tmp_path_factory, quick_sweep, run_on_client):
    """store("full") is the path of one of the shapes, which is run when it is first needed."""

    def path(shape):
        folder = tmp_path_factory.getbasetemp() / "report-stores" / f"{shape}.zarr"
        if not folder.exists():
            run_on_client(quick_sweep(**_SHAPES[shape]) | _TOP_LEVEL.get(shape, {}), folder)
        return folder

    return path


@pytest.fixture(scope="session")
def words():
    """A page's text."""

    def read(index):
        text = re.sub(r"<(script|style).*?</\1>", "", index.read_text("utf-8"), flags=re.DOTALL)
        text = re.sub('<span class="debt">(.*?)</span>', r"\1", text)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).replace("−", "-").split())

    return read


@pytest.fixture
def ax():
    return Figure().add_subplot()
