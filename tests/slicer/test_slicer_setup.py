"""First use: installing into Slicer or privately, and the engine in another process."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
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
from slicer_app import MODULE_FOLDER, apply, choose, enter, scene_state, settle, slicer, wait_until

from itk_mld.filters import METHODS

ARRAY = speckle((1, 24, 32))
VENV_PYTHON = "Scripts/python.exe" if os.name == "nt" else "bin/python"
COMMAND = shutil.which("itk-mld", path=str(Path(sys.executable).parent))
# From SuperBuild/External_python-*.cmake of each release: what our packages could disturb.
BUNDLED = {
    "5.10": {"numpy": "2.0.2", "scipy": "1.13.1", "packaging": "25.0", "setuptools": "80.9.0"},
    "5.12": {"numpy": "2.4.6", "scipy": "1.17.1", "packaging": "26.2", "setuptools": "82.0.1"},
}
downloads = pytest.mark.skipif(not os.environ.get("ITK_MLD_TEST_INSTALL"), reason="downloads")


@pytest.fixture
def slicers_python(session, monkeypatch):
    """A Slicer that has neither package, with a pip and a user who can be told what to do."""
    from MLDDenoiseLib.engine import install

    class Python:
        def __init__(self):
            self.versions = {**BUNDLED["5.12"], "vtk": "not a version"}
            self.questions, self.calls = [], []
            self.agrees = self.fits = self.online = True

        def confirm(self, text):
            self.questions.append(text)
            return self.agrees

        def dry_run(self, command):
            assert command[1:5] == ["-m", "pip", "install", "--dry-run"]
            if not (self.fits and self.online):
                raise subprocess.CalledProcessError(1, "pip")

        def pip_install(self, arguments):
            self.calls.append(arguments)
            if "--target" not in arguments:
                self.pins = Path(arguments[arguments.index("--constraint") + 1]).read_text().split()
                self.versions.update(numba="0.61.2", onnxruntime="1.22.0")
                return
            target = Path(arguments[arguments.index("--target") + 1])
            target.mkdir()
            if not self.online:
                raise subprocess.CalledProcessError(1, "pip")
            for path in Path(sysconfig.get_path("purelib")).iterdir():
                (target / path.name).symlink_to(path)

    python = Python()
    monkeypatch.setattr(install, "installed_versions", lambda: python.versions)
    monkeypatch.setattr(slicer.util, "confirmOkCancelDisplay", python.confirm)
    monkeypatch.setattr(slicer.util, "pip_install", python.pip_install)
    monkeypatch.setattr(slicer.util, "launchConsoleProcess", lambda command, **_: command)
    monkeypatch.setattr(slicer.util, "logProcessOutput", python.dry_run)
    return python


def test_first_use_asks_then_installs_then_runs(session, slicers_python):
    add_volume(ARRAY)
    widget = session.open_module()
    assert "needs the packages numba, onnxruntime" in widget.panel.status.text
    assert not widget.panel.installation.collapsed and not slicers_python.questions
    slicers_python.agrees = False
    assert apply(widget) is None and not slicers_python.calls
    slicers_python.agrees = True

    assert_array_equal(voxels(apply(widget)), by_library(ARRAY))

    (arguments,) = slicers_python.calls
    assert arguments[:2] + arguments[4:] == [
        "--only-binary",
        ":all:",
        "numba>=0.60",
        "onnxruntime>=1.19",
    ]
    assert slicers_python.pins == [f"{name}=={v}" for name, v in BUNDLED["5.12"].items()]
    assert widget.panel.method.count > len(METHODS) and not widget.panel.install.enabled


def test_another_build_of_onnxruntime_is_not_overwritten(session, slicers_python):
    from MLDDenoiseLib.engine import install

    slicers_python.versions["onnxruntime-gpu"] = "1.22.0"
    install.install_packages()
    assert ["--target" in arguments for arguments in slicers_python.calls] == [True]


def test_the_floors_are_the_projects_own():
    from MLDDenoiseLib.engine.install import requirements

    project = (MODULE_FOLDER.parent / "pyproject.toml").read_text(encoding="utf-8")
    assert set(requirements(private=True)) <= set(re.findall(r'"(\S+>=\S+)"', project))


def test_where_the_packages_do_not_fit_a_private_copy_does_the_work(
    session, slicers_python, monkeypatch, tmp_path
):
    from MLDDenoiseLib.engine import install

    # As in Slicer, the worker's Python has no itk_mld, and a numpy on its path that will not do.
    venv.create(tmp_path / "slicer", symlinks=os.name != "nt")
    (tmp_path / "bundled").mkdir()
    (tmp_path / "bundled" / "numpy.py").write_text("raise ImportError('the numpy of Slicer')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "bundled"))
    monkeypatch.setattr(install, "slicers_python", lambda: str(tmp_path / "slicer" / VENV_PYTHON))
    cine, mask = with_doppler(speckle((3, 2, 24, 32))), np.zeros((2, 24, 32), bool)
    mask[..., :26] = True
    given = {"periodic_axis": 1, "use_image_spacing": False, "temporal_weight": 0.5}
    expected = by_library(cine, vector=True, mask=mask, strength=1.5, **given)
    for name in [name for name in sys.modules if name.startswith(("numba", "itk_mld.filters"))]:
        monkeypatch.setitem(sys.modules, name, None)
    _, browser = add_sequence(cine)
    widget = session.open_module()
    panel = widget.panel
    slicers_python.fits = slicers_python.online = False
    apply(widget)
    assert "check the internet connection" in panel.status.text
    assert not list(install.private_folder().parent.iterdir())

    slicers_python.online = True
    panel.install.click()
    assert panel.method.count > len(METHODS) and "numba" not in slicers_python.versions
    controls = widget.form.controls
    choose(controls["periodic_axis"].widget, "J, down a column")
    enter(controls["temporal_weight"].widget, "0.5")
    choose(controls["use_image_spacing"].widget, "off")
    panel.segmentation.setCurrentNode(add_segment(mask))
    panel.strength.value = 1.5
    output = apply(widget)

    assert panel.status.text.startswith("Done. Found")
    assert_array_equal(played(output, browser), expected)
    assert controls["alpha"].widget.placeholderText.startswith("automatic: ")


def test_what_the_module_imports_itself_needs_no_private_package():
    names = set()
    for file in (MODULE_FOLDER / "MLDDenoiseLib").rglob("*.py"):
        if file.stem not in ("this_process", "declarations"):  # Those run where the packages are.
            names |= set(re.findall(r"from (itk_mld[.\w]*) import", file.read_text("utf-8")))
    assert len(names) > 3
    script = (
        f"import sys; sys.modules.update(numba=None, onnxruntime=None); import {','.join(names)}"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=MODULE_FOLDER.parent)


def test_a_cine_is_cut_into_pieces_for_another_process_too(logic, monkeypatch):
    from MLDDenoiseLib.engine.other_process import external_engine

    monkeypatch.setattr("MLDDenoiseLib.engine.cine.PIECE_VALUES", 1)
    engine = external_engine(sys.executable, dict(os.environ))
    monkeypatch.setattr(logic, "engine", lambda: engine)
    cine = speckle((14, 1, 32, 40))
    proxy, browser = add_sequence(cine)
    output = logic.process(proxy)
    engine.close()
    assert_array_equal(played(output, browser), by_library(cine))


def test_packages_that_are_there_but_do_not_load_are_installed_privately(
    session, slicers_python, monkeypatch
):
    slicers_python.versions.update(numba="0.61.2", onnxruntime="1.22.0")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    panel = session.open_module().panel
    assert "do not load" in panel.status.text
    panel.install.click()
    assert "--target" in slicers_python.calls[0] and panel.install.text == "Installed"


def test_another_process_gives_what_slicers_own_gives(logic):
    from MLDDenoiseLib.engine.other_process import external_engine
    from MLDDenoiseLib.logic import Run
    from MLDDenoiseLib.scene.settings import Settings

    engines = [logic.engine(), external_engine(sys.executable, dict(os.environ))]
    assert engines[0].methods == engines[1].methods
    given = {"auto": {"number_of_iterations": np.int64(2), "output_pixel_type": np.float32}}
    settings = Settings(add_volume(ARRAY.astype(np.int16) - 99), parameters=given)
    runs = [Run(engine, settings) for engine in engines]
    wait_until(lambda: all(run.job.wait(0) for run in runs))
    engines[1].close()
    assert_array_equal(*(voxels(run.finish()) for run in runs), strict=True)
    assert runs[0].resolved == runs[1].resolved and runs[0].speckle == runs[1].speckle
    assert runs[0].warnings == runs[1].warnings != []
    assert runs[1].job.progress == 1


def test_the_external_command_fails_is_cancelled_crashes_and_goes_on(session, tmp_path):
    widget = session.show(add_volume(ARRAY))
    panel = widget.panel
    enter(panel.command, str(tmp_path / "absent"))
    assert "is not a program" in panel.status.text and apply(widget) is None
    enter(panel.command, COMMAND)
    process = widget.activity.engine._worker.process
    enter(widget.form.controls["alpha"].widget, "-1")
    apply(widget)
    assert panel.status.text.startswith("alpha=-1.0 is not valid")
    panel.reset.click()
    for name, value in ENDLESS.items():
        enter(widget.form.controls[name].widget, str(value))
    before = scene_state()
    for stop, words in ((panel.cancel.click, "Cancelled"), (process.kill, "process ended")):
        panel.apply.click()
        wait_until(lambda: panel.status.text.startswith("Denoising"))
        assert widget.activity.engine._worker.process is process
        stop()
        wait_until(lambda: not widget.activity.ticker.active)
        assert words in panel.status.text and scene_state() == before
    panel.reset.click()
    panel.live.click()
    settle(widget)
    assert_array_equal(voxels(panel.output.currentNode()), by_library(ARRAY))
    assert COMMAND not in scene_state()[0] and widget.logic.command() == COMMAND
    process = widget.activity.engine._worker.process
    widget.cleanup()
    assert process.wait(60) == 0


def test_an_environment_without_the_library_or_with_an_old_one_is_refused(tmp_path):
    from MLDDenoiseLib.engine.other_process import external_engine

    venv.create(tmp_path, symlinks=os.name != "nt")
    with pytest.raises(ValueError, match="No module named 'itk_mld'"):
        external_engine(str(tmp_path / VENV_PYTHON), {})
    (tmp_path / "itk_mld.py").write_text('__version__ = "0.1.0"')
    with pytest.raises(ValueError, match=r"it has itk_mld 0\.1\.0, and .* is needed"):
        external_engine(str(tmp_path / VENV_PYTHON), {"PYTHONPATH": str(tmp_path)})


def test_compiling_does_not_flood_the_log(logic, monkeypatch, caplog):
    import numba

    from itk_mld import MLDImageFilter

    execute = MLDImageFilter.Execute

    def compile_first(denoiser, image):
        assert numba.njit(lambda x: x + 1)(1) == 2
        return execute(denoiser, image)

    monkeypatch.setattr(MLDImageFilter, "Execute", compile_first)
    logging.getLogger("numba").setLevel(logging.NOTSET)
    assert logging.getLogger("numba.core").isEnabledFor(logging.DEBUG)
    logic.process(add_volume(ARRAY))
    assert [record for record in caplog.records if record.name.startswith("numba")] == []


PLATFORMS = {
    "Linux": [f"manylinux_2_{minor}_x86_64" for minor in range(17, 29)] + ["manylinux2014_x86_64"],
    "Windows": ["win_amd64"],
    "macOS": ["macosx_14_0_x86_64"],
}


@downloads
@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("version", BUNDLED)
def test_pip_finds_packages_for_every_slicer(tmp_path, version, platform):
    from MLDDenoiseLib.engine.install import WHEELS_ONLY, requirements

    def resolve(private):
        pins = {} if private else BUNDLED[version]
        (tmp_path / "pins").write_text("\n".join(f"{name}=={v}" for name, v in pins.items()))
        command = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--report", "-"]
        command += ["--target", "none", "--python-version", "3.12", "--constraint", "pins"]
        command += [f"--platform={tag}" for tag in PLATFORMS[platform]]
        command += [*WHEELS_ONLY, *requirements(private)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        if done.returncode != 0:
            assert "ResolutionImpossible" in done.stderr, done.stderr
            return None
        packages = (each["metadata"] for each in json.loads(done.stdout)["install"])
        return {each["name"]: each["version"] for each in packages}

    in_slicer = resolve(private=False)
    found = in_slicer or resolve(private=True)
    print(version, platform, "in Slicer" if in_slicer else "private", found)
    assert {"numba", "onnxruntime"} <= set(found)
    assert (in_slicer is None) == ((version, platform) == ("5.12", "macOS"))


@downloads
@pytest.mark.parametrize("version", ["5.10", "5.12", "a numpy that no numba takes"])
def test_a_real_installation_changes_no_package_and_denoises(logic, tmp_path, monkeypatch, version):
    from MLDDenoiseLib.engine import install
    from MLDDenoiseLib.engine.other_process import ProcessEngine
    from MLDDenoiseLib.logic import Run
    from MLDDenoiseLib.scene.settings import Settings

    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(tmp_path / "slicer", with_pip=True)
    python = str(tmp_path / "slicer" / VENV_PYTHON)

    def pip(*arguments):
        return subprocess.check_output([python, "-m", "pip", *arguments], cwd=tmp_path, text=True)

    def versions():
        return dict(line.lower().split("==") for line in pip("list", "--format=freeze").split())

    fits = version in BUNDLED
    if fits:
        pip("install", "SimpleITK", *(f"{name}=={v}" for name, v in BUNDLED[version].items()))
    before = versions()
    monkeypatch.setattr(install, "installed_versions", lambda: {"numpy": "99"} | before)
    monkeypatch.setattr(install, "slicers_python", lambda: python)
    monkeypatch.setattr(slicer.util, "pip_install", lambda arguments: pip("install", *arguments))
    install.install_packages()

    assert versions().items() >= before.items()
    assert ("onnxruntime" in versions()) == fits != install.private_folder().is_dir()
    engine = ProcessEngine(python, os.environ, install.private_folder())
    run = Run(engine, Settings(add_volume(ARRAY)))
    wait_until(lambda: run.job.wait(0.1))
    engine.close()
    assert np.abs(voxels(run.finish()) - by_library(ARRAY).astype(int)).max() <= 1
