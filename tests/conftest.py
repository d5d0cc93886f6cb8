import os
import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def samples():
    """The folder of real images, named by ITK_MLD_SAMPLES."""
    folder = os.environ.get("ITK_MLD_SAMPLES")
    if not folder:
        pytest.skip("ITK_MLD_SAMPLES is not set")
    return Path(folder)


@pytest.fixture
def small_parts(monkeypatch):
    """Threads share even the small images of a test."""
    monkeypatch.setattr("itk_mld.solvers.core.control.SMALLEST_SHARE", 1 / 512)
    monkeypatch.setattr("itk_mld.solvers.tv.wavefront.SMALLEST_BAND", 1 << 14)
