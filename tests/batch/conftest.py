import pytest

from itk_mld.batch.task import perform
from itk_mld.cli import batch


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    """Runs a batch's tasks in this process and in an empty folder, and lists them."""
    monkeypatch.chdir(tmp_path)
    seen = []

    def run(tasks, *_):
        for task in tasks:
            seen.append(task)
            yield task, perform(task, 1)

    monkeypatch.setattr(batch, "run_locally", run)
    return seen
