import pytest

from decumulate.markets import InputError
from decumulate.sweeps import load_sweep


@pytest.fixture
def load(tmp_path):
    """Load a sweep from the text, or the bytes, of a file called s.yaml."""

    def load(text):
        (tmp_path / "s.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_sweep(tmp_path / "s.yaml")

    return load


@pytest.fixture
def mistakes(load, tmp_path):
    """The lines of the error that a file's text raises, each from its line number on."""

    def mistakes(text):
        with pytest.raises(InputError) as error:
            load(text)
        lines = str(error.value).splitlines()
        return [line.removeprefix(f"{tmp_path / 's.yaml'}:") for line in lines]

    return mistakes
