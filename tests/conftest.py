import logging
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

collect_ignore = [] if sys.version_info >= (3, 12) else ["bluetooth"]  # its library needs that version

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the repository."""
    named = os.environ.get("EDGE_RUL_SHARED")
    folder = Path(named or Path(__file__).resolve().parents[2] / "shared")
    if not (named or folder.exists()):
        pytest.skip(f"the real data is not at {folder}; set EDGE_RUL_SHARED to its folder")
    assert (folder / "data").is_dir(), f"{folder} holds no folder 'data'; set EDGE_RUL_SHARED to the real data's folder"
    return folder


@pytest.fixture(autouse=True)
def log_levels():
    """A command that runs in this process sets log levels, which must not reach the next test."""
    yield
    for name in ("edge_rul", "edge_rul.files", "edge_rul_bridge", "edge_rul_cli", "edge_rul_export"):
        logging.getLogger(name).setLevel(logging.NOTSET)
