import pytest

from pyomo_bilinproj import read_model


@pytest.fixture
def read_as(tmp_path):
    """Save text or bytes under a name, and read the file."""

    def read_as(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_model(path, **options)

    return read_as
