import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def samples():
    """The folder of real images, named by ITK_MLD_SAMPLES."""
    folder = os.environ.get("ITK_MLD_SAMPLES")
    if not folder:
        pytest.skip("ITK_MLD_SAMPLES is not set")
    return Path(folder)
