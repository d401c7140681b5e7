import pytest

from edge_rul.files import read_histories


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it."""

    def read(content, name="cell.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_histories([path], **options)

    return read
