from types import SimpleNamespace

import numpy as np
import pytest

from decumulate.markets import HistorySource, InputError, load_history


@pytest.fixture
def made():
    """Five years of made-up monthly returns, as fractions that are exact in percent too."""
    random = np.random.default_rng(1)
    return SimpleNamespace(
        months=np.datetime64("1997-01") + np.arange(60),
        stock=random.normal(0.007, 0.045, 60).round(4),
        bond=random.normal(0.001, 0.006, 60).round(4),
        inflation=random.normal(0.002, 0.003, 60).round(4),
    )


@pytest.fixture
def write(tmp_path):
    """Write a heading and columns as a file."""

    def write(heading, *columns, name="history.csv", separator=",", encoding="utf-8", footer=""):
        rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / name).write_bytes("\n".join([heading, *rows, footer]).encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def load():
    return lambda *files, **options: load_history(HistorySource(history=files, **options))


@pytest.fixture
def reads(load, made):
    """Check that files give the made-up returns, over all their months or a part."""

    def reads(*files, part=slice(None), **options):
        history = load(*files, **options)
        np.testing.assert_array_equal(history.months, made.months[part])
        np.testing.assert_allclose(history.stock, made.stock[part], rtol=0, atol=1e-8)
        np.testing.assert_allclose(history.bond, made.bond[part], rtol=0, atol=1e-8)
        return history

    return reads


@pytest.fixture
def refuses(load):
    def refuses(cause, *files, **options):
        with pytest.raises(InputError, match=cause) as caught:
            load(*files, **options)
        assert str(caught.value).isprintable()

    return refuses
