"""First use: installing, the external command, and the packaged extension."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scene_data import (
    ENDLESS,
    add_segment,
    add_sequence,
    add_volume,
    by_library,
    played,
    speckle,
    voxels,
    with_doppler,
)
from slicer_app import MODULE_FOLDER, apply, choose, enter, scene_state, slicer, wait_until

import itk_mld
from itk_mld.filters import METHODS

ARRAY = speckle((1, 24, 32))
VENV_PYTHON = "Scripts/python.exe" if os.name == "nt" else "bin/python"
COMMAND = shutil.which("itk-mld", path=str(Path(sys.executable).parent))


@pytest.fixture
def slicers_python(session, monkeypatch):
    """A Slicer that has neither package, with a pip and a user who can be told what to do."""
    from MLDDenoiseLib import install

    class Python:
        def __init__(self):
            self.versions, self.questions, self.calls = {}, [], []
            self.agrees = self.has_wheel = True

        def confirm(self, text):
            self.questions.append(text)
            return self.agrees

        def pip_install(self, arguments):
            self.calls.append(arguments)
            if "--no-deps" in arguments:
                self.offered = {path.name for path in Path(arguments[-1]).iterdir()}
                self.versions["itk_mld"] = itk_mld.__version__
            elif self.has_wheel:
                self.versions["numba"] = "0.61.2"
            else:
                raise subprocess.CalledProcessError(1, "pip")

    python = Python()
    monkeypatch.setattr(install, "_installed", python.versions.get)
    monkeypatch.setattr(slicer.util, "confirmOkCancelDisplay", python.confirm)
    monkeypatch.setattr(slicer.util, "pip_install", python.pip_install)
    return python


def test_first_use_asks_then_installs_then_runs(session, slicers_python):
    add_volume(ARRAY)
    widget = session.open_module()
    assert "needs numba and itk_mld" in widget.panel.status.text
    assert not widget.panel.installation.collapsed and not slicers_python.questions
    slicers_python.agrees = False
    assert apply(widget) is None and not slicers_python.calls
    slicers_python.agrees = True

    assert_array_equal(voxels(apply(widget)), by_library(ARRAY))

    for_numba, for_library = slicers_python.calls
    assert for_numba == ["--only-binary", ":all:", "numba>=0.60", f"numpy=={np.__version__}"]
    assert for_library[:-1] == ["--no-deps"]
    assert slicers_python.offered == {"itk_mld", "pyproject.toml", "LICENSE"}
    assert widget.panel.method.count == len(METHODS) and not widget.panel.install.enabled


@pytest.mark.parametrize(("version", "missing"), [("0.0.9", ["itk_mld"]), ("99.0.0", [])])
def test_only_an_older_library_is_replaced(slicers_python, version, missing):
    from MLDDenoiseLib.install import missing_packages

    slicers_python.versions.update(numba="0.100.0", itk_mld=version)
    assert missing_packages() == missing


def test_without_numba_the_external_command_does_the_work(session, slicers_python, monkeypatch):
    cine, mask = with_doppler(speckle((3, 2, 24, 32))), np.zeros((2, 24, 32), bool)
    mask[..., :26] = True
    given = {"periodic_axis": 1, "use_image_spacing": False, "temporal_weight": 0.5}
    expected = by_library(cine, vector=True, mask=mask, strength=1.5, **given)
    for name in [name for name in sys.modules if name.partition(".")[0] in ("numba", "itk_mld")]:
        monkeypatch.setitem(sys.modules, name, None)
    _, browser = add_sequence(cine)
    widget = session.open_module()
    panel = widget.panel
    slicers_python.has_wheel = False
    apply(widget)
    assert "numba could not be installed" in panel.status.text and "itk-mld" in panel.status.text

    enter(panel.command, COMMAND)
    assert [panel.method.itemText(n) for n in range(panel.method.count)] == list(METHODS)
    controls = widget.form.controls
    enter(controls["periodic_axis"].widget, "1")
    enter(controls["temporal_weight"].widget, "0.5")
    choose(controls["use_image_spacing"].widget, "off")
    panel.segmentation.setCurrentNode(add_segment(mask))
    panel.strength.value = 1.5
    output = apply(widget)

    assert panel.status.text.startswith("Done")
    assert_array_equal(played(output, browser), expected)
    assert controls["alpha"].widget.placeholderText.startswith("automatic: ")
    assert COMMAND not in scene_state()[0] and session.open_module().panel.command.text == COMMAND


def test_the_command_gives_what_the_library_gives(logic):
    from MLDDenoiseLib.command_engine import CommandEngine
    from MLDDenoiseLib.logic import Run
    from MLDDenoiseLib.settings import Settings

    engines = [logic.engine(), CommandEngine(sys.executable, dict(os.environ))]
    assert engines[0].methods == engines[1].methods
    given = {"mld": {"number_of_iterations": 2, "output_pixel_type": "float32"}}
    settings = Settings(add_volume(ARRAY.astype(np.int16) - 99), parameters=given)
    runs = [Run(engine, settings) for engine in engines]
    wait_until(lambda: all(run.job.wait(0) for run in runs))
    assert_array_equal(*(voxels(run.finish()) for run in runs), strict=True)
    assert runs[0].resolved == runs[1].resolved
    assert runs[0].warnings == runs[1].warnings != []
    assert runs[1].job.progress == 1


def test_the_command_fails_and_is_cancelled_cleanly(session, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    add_volume(ARRAY)
    widget = session.open_module()
    panel = widget.panel
    enter(panel.command, str(tmp_path / "absent"))
    assert "is not a program" in panel.status.text and apply(widget) is None
    enter(panel.command, COMMAND)
    enter(widget.form.controls["alpha"].widget, "-1")
    apply(widget)
    assert panel.status.text.startswith("alpha=-1.0 is not valid")
    panel.reset.click()
    for name, value in ENDLESS.items():
        enter(widget.form.controls[name].widget, str(value))
    before = scene_state()
    panel.apply.click()
    wait_until(lambda: panel.status.text.startswith("Denoising"))
    assert list(scratch.iterdir())
    panel.cancel.click()
    wait_until(lambda: panel.apply.enabled and not list(scratch.iterdir()))
    assert panel.status.text.startswith("Cancelled") and scene_state() == before


def test_an_environment_without_the_library_is_refused(tmp_path):
    from MLDDenoiseLib.command_engine import CommandEngine

    venv.create(tmp_path, symlinks=os.name != "nt")
    python = tmp_path / VENV_PYTHON
    with pytest.raises(ValueError, match="No module named 'itk_mld'"):
        CommandEngine(str(python), {})


SLICER_CONFIG = """
set(Slicer_USE_FILE ${CMAKE_CURRENT_LIST_DIR}/empty.cmake)
set(Slicer_EXTENSION_GENERATE_CONFIG ${Slicer_USE_FILE})
set(Slicer_EXTENSION_CPACK ${Slicer_USE_FILE})
set(Slicer_QTSCRIPTEDMODULES_LIB_DIR modules)
set(Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR modules)
function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(M "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  foreach(file ${M_SCRIPTS} ${M_RESOURCES})
    get_filename_component(folder ${file} DIRECTORY)
    install(FILES ${file} DESTINATION modules/${folder})
  endforeach()
endfunction()
"""


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("c++")), reason="needs CMake")
def test_the_package_carries_the_module_and_the_library(tmp_path, monkeypatch):
    from MLDDenoiseLib import install

    (tmp_path / "SlicerConfig.cmake").write_text(SLICER_CONFIG)
    (tmp_path / "empty.cmake").touch()
    for arguments in (
        ["-S", MODULE_FOLDER, "-B", "build", f"-DSlicer_DIR={tmp_path}"],
        ["--install", "build", "--prefix", "package"],
    ):
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True, capture_output=True)
    folder = tmp_path / "package" / "modules"
    monkeypatch.setattr(install, "MODULE_FOLDER", folder)

    def scripts(root):
        return {path.relative_to(root) for path in root.rglob("*.py")}

    assert scripts(folder) >= scripts(MODULE_FOLDER)
    assert scripts(install.library_source()) == scripts(MODULE_FOLDER.parent / "itk_mld")
    assert (install.library_source().parent / "LICENSE").is_file()


@pytest.mark.skipif(not os.environ.get("ITK_MLD_TEST_INSTALL"), reason="downloads packages")
@pytest.mark.parametrize(
    "bundled",
    [["numpy==2.0.2", "scipy==1.13.1"], ["numpy==2.4.6", "scipy==1.17.1"]],
    ids=["5.10", "5.12"],
)
def test_a_real_installation_adds_three_packages_and_changes_none(tmp_path, monkeypatch, bundled):
    from MLDDenoiseLib import install

    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(tmp_path, with_pip=True)

    def python(*arguments):
        command = [tmp_path / VENV_PYTHON, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    python("-m", "pip", "install", *bundled)
    before = set(python("-m", "pip", "list", "--format=freeze").split())
    monkeypatch.setattr(install, "_installed", lambda name: None)
    monkeypatch.setattr(metadata, "version", {"numpy": bundled[0].split("==")[1]}.get)
    monkeypatch.setattr(slicer.util, "pip_install", lambda a: python("-m", "pip", "install", *a))
    install.install_packages()

    after = set(python("-m", "pip", "list", "--format=freeze").split())
    added = {line.split("==")[0].replace("_", "-") for line in after - before}
    assert before < after and added == {"itk-mld", "llvmlite", "numba"}
    assert not list(tmp_path.rglob("site-packages/itk"))
    python(MODULE_FOLDER / "MLDDenoiseLib" / "declarations.py")
    np.save(tmp_path / "in.npy", ARRAY[0])
    python("-c", "import numpy as n, itk_mld; n.save('out', itk_mld.denoise(n.load('in.npy')))")
    assert np.abs(np.load(tmp_path / "out.npy") - itk_mld.denoise(ARRAY[0]).astype(int)).max() <= 1
