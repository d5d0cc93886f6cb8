import sys

import pytest


@pytest.fixture
def session(tmp_path, monkeypatch):
    """An empty scene. The test fails if VTK complains, or a slot or an observer raises."""
    from slicer_app import Session, VTKComplaints, strict_qt

    monkeypatch.setattr(sys, "excepthook", lambda _, e, __: strict_qt.slot_errors.append(e))
    strict_qt.slot_errors.clear()
    session = Session(tmp_path)
    with VTKComplaints() as complaints:
        yield session
        said = complaints.GetOutput()
        session.close()
    assert "ERROR" not in said and "Warning" not in said, said
    assert strict_qt.slot_errors == []


@pytest.fixture
def logic(session):
    from MLDDenoise import MLDDenoiseLogic

    return MLDDenoiseLogic()
