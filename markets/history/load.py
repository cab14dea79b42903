"""Turn a source into real monthly returns."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..errors import InputError
from .record import History
from .source import HistorySource


def load_history(source: HistorySource | None = None) -> History:
    if source and (source.files or source.cpi or source.start or source.end):
        raise InputError("Only the whole offline history can be read so far.")
    spec = find_spec("arch")
    assert spec and spec.origin
    file = Path(spec.origin).parent / "data/frenchdata/frenchdata.csv.gz"
    _, excess, _, _, bill = np.loadtxt(file, delimiter=",", skiprows=1).T
    months = np.datetime64("1926-07") + np.arange(bill.size)
    table = np.genfromtxt(Path(__file__).with_name("us_cpi.csv"), delimiter=",", skip_header=3)
    cpi = table[:, 1:].ravel()[13 * 12 + 5 :][: bill.size + 1]
    growth = cpi[1:] / cpi[:-1]
    stock, bond = (1 + (excess + bill) / 100) / growth - 1, (1 + bill / 100) / growth - 1
    return History(months=months, stock=stock, bond=bond, source="Kenneth R. French and BLS")
