"""The extension as a user meets it: catalogue, package, sample, manual, language, old Slicers."""

import ast
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import types
import urllib.request
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scene_data import add_volume, load_volume, speckle, voxels
from slicer_app import MODULE_FOLDER, apply, slicer, stand_ins, strict_qt

ROOT = MODULE_FOLDER.parent


def load_module():
    """Run the module's file and make its description, as Slicer does at start-up."""
    names = runpy.run_path(str(MODULE_FOLDER / "MLDDenoise.py"))
    parent = types.SimpleNamespace(path=str(MODULE_FOLDER / "MLDDenoise.py"))
    names["MLDDenoise"](parent)
    return names, parent


def test_the_catalogue_entry_and_the_addresses_that_follow_from_it(monkeypatch):
    """The rules are those of scripts/check_description_files.py in Slicer's ExtensionsIndex."""
    monkeypatch.syspath_prepend(ROOT)
    from wrapping.extension import with_addresses

    cmake = (ROOT / "CMakeLists.txt").read_text(encoding="utf-8")
    name = re.findall(r"project\s*\(\s*([^\s)]+)", cmake, re.IGNORECASE)[0]
    entry = json.loads((ROOT / f"{name}.json").read_bytes())
    assert {"$schema", "category", "scm_url"} <= set(entry) and entry["category"] == "Filtering"
    published = with_addresses(cmake, entry | {"scm_url": "https://example.org/a/SlicerB.git"})
    for variable in ("ICONURL", "SCREENSHOTURLS"):
        (address,) = re.findall(rf'set\s*\(EXTENSION_{variable}\s*"([^"]+)"\)', published)
        path = address.removeprefix("https://example.org/a/SlicerB/raw/main/")
        with Image.open(ROOT / path) as picture:
            assert picture.format == "PNG" and min(picture.size) >= 128
    assert with_addresses(published, entry) == cmake


SLICER_CONFIG = """
set(Slicer_USE_FILE ${CMAKE_CURRENT_LIST_DIR}/empty.cmake)
set(Slicer_EXTENSION_GENERATE_CONFIG ${Slicer_USE_FILE})
set(Slicer_EXTENSION_CPACK ${Slicer_USE_FILE})
set(Slicer_QTSCRIPTEDMODULES_LIB_DIR modules)
set(Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR modules)
set(BUILD_TESTING ON)
function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(M "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  foreach(file ${M_SCRIPTS} ${M_RESOURCES})
    get_filename_component(folder ${file} DIRECTORY)
    install(FILES ${file} DESTINATION modules/${folder})
  endforeach()
endfunction()
function(slicer_add_python_unittest keyword script)
  file(READ ${script} unused)
endfunction()
"""

FROM_THE_PACKAGE = """
from MLDDenoiseLib.engine.find_library import bundled, load_library
load_library()
import itk_mld
print(itk_mld.__file__, bundled("docs/slicer.md"), sep="\\n")
"""


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("c++")), reason="needs CMake")
def test_the_package_carries_everything_and_its_library_replaces_an_older_one(tmp_path):
    (tmp_path / "SlicerConfig.cmake").write_text(SLICER_CONFIG)
    (tmp_path / "empty.cmake").touch()
    for arguments in (
        ["-S", ROOT, "-B", "build", f"-DSlicer_DIR={tmp_path}"],
        ["--install", "build", "--prefix", "package"],
    ):
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True, capture_output=True)
    folder = tmp_path / "package" / "modules"
    library = folder / "Resources" / "Library"

    def files(root):
        paths = (path.relative_to(root) for path in root.rglob("*") if path.is_file())
        return {p for p in paths if "__pycache__" not in p.parts and p.name != "CMakeLists.txt"}

    assert files(folder) >= files(MODULE_FOLDER) and (library / "LICENSE").is_file()
    assert files(library / "itk_mld") == files(ROOT / "itk_mld")
    installed = tmp_path / "site" / "itk_mld" / "__init__.py"
    installed.parent.mkdir(parents=True)
    for version, used in (("0.1.0", library / "itk_mld" / "__init__.py"), ("99.0", installed)):
        installed.write_text(f'__version__ = "{version}"\n')
        command = [sys.executable, "-B", "-S", "-c", FROM_THE_PACKAGE]
        said = subprocess.check_output(
            command, cwd=folder, env={"PYTHONPATH": str(tmp_path / "site")}, text=True
        )
        assert said.splitlines() == [str(used), str(library / "docs" / "slicer.md")]


def test_slicer_5_8_is_refused_before_anything_is_installed(session, monkeypatch):
    import qt

    for name in ("../MLDDenoise", "too_old", "resources", "engine/find_library"):
        source = (MODULE_FOLDER / "MLDDenoiseLib" / f"{name}.py").read_text(encoding="utf-8")
        ast.parse(source, feature_version=(3, 9))
    monkeypatch.setattr("MLDDenoiseLib.too_old.sys", types.SimpleNamespace(version_info=(3, 9, 10)))
    for name in ("logic", "panel.widget", "engine.install"):
        monkeypatch.setitem(sys.modules, f"MLDDenoiseLib.{name}", None)
    names, _ = load_module()
    parent = qt.QWidget()
    qt.QVBoxLayout(parent)
    widget = names["MLDDenoiseWidget"](parent)
    widget.setup()
    assert "needs Slicer 5.10 or later, because this one has Python 3.9" in widget.label.text
    with pytest.raises(RuntimeError, match=r"5\.10"):
        names["MLDDenoiseLogic"]().process(add_volume(speckle((1, 8, 8))))


def test_the_sample_is_the_simulators_and_is_offered_in_sample_data(session, monkeypatch, tmp_path):
    offered = {}

    def register(category, sampleName, uris, fileNames, nodeNames, thumbnailFileName):
        """Slicer, Modules/Scripted/SampleData/SampleData.py, which fetches with urlretrieve."""
        offered.update(uri=uris, file=tmp_path / fileNames, thumbnail=Path(thumbnailFileName))

    logic = types.SimpleNamespace(registerCustomSampleDataSource=register)
    monkeypatch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=logic))
    load_module()
    strict_qt.real(slicer.app).startupCompleted.emit()
    assert offered["uri"].startswith("file:") and offered["thumbnail"].is_file()
    urllib.request.urlretrieve(offered["uri"], offered["file"])
    pixels = voxels(load_volume(offered["file"], "Sample"))[0]
    simulated = runpy.run_path(str(ROOT / "tools" / "slicer_sample.py"))["scan"]()
    assert abs(pixels - 1.0 * simulated).max() <= 1
    assert session.open_module().panel.kind.currentText == "Automatic: ultrasound, single image"


def test_the_panel_and_the_help_say_not_for_diagnosis(session):
    notice = session.open_module().panel.notice
    assert notice.visible and "Not for diagnosis" in notice.text
    assert "Not for diagnosis" in load_module()[1].helpText


def test_opening_the_panel_turns_telemetry_off_before_the_runtime_loads(tmp_path):
    (tmp_path / "onnxruntime.py").write_text("import os; print(os.getenv('ORT_DISABLE_TELEMETRY'))")
    script = (
        f"import sys; sys.path[:0] = {list(map(str, (tmp_path, MODULE_FOLDER, ROOT)))}\n"
        "from MLDDenoiseLib.library_engine import LibraryEngine; LibraryEngine()"
    )
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert said.split() == ["1"]


def test_the_manual_opens_from_help_and_from_the_panel(session):
    core, widgets = strict_qt.QtCore, strict_qt.QtWidgets
    help_tab = widgets.QTextBrowser()  # As Base/QTGUI/qSlicerModulePanel.cxx sets it up.
    help_tab.setOpenExternalLinks(True)
    help_tab.setHtml(load_module()[1].helpText)
    help_tab.focusNextPrevChild(True)
    QTest = sys.modules["PySide6.QtTest"].QTest
    QTest.keyClick(help_tab, core.Qt.Key_Return)
    widget = session.open_module()
    widget.panel.manual.click()
    for browser in (help_tab, strict_qt.real(widget.manual)):
        assert browser.toPlainText().startswith("3D Slicer") and "<table" in browser.toHtml()
        assert browser.loadResource(2, core.QUrl("slicer-panel.png"))


def test_every_text_on_the_panel_is_marked_for_translation(session, monkeypatch):
    monkeypatch.setattr(stand_ins.i18n, "language", "«{}»".format)
    add_volume(speckle((1, 24, 32)), name="«Scan»")
    widget = session.open_module()
    assert_array_equal(voxels(apply(widget)).shape, (1, 24, 32))
    window = strict_qt.real(widget.parent)
    texts = []
    for child in window.findChildren(strict_qt.QtWidgets.QWidget):
        is_number = isinstance(child.parent(), strict_qt.QtWidgets.QDoubleSpinBox)
        is_number |= child is strict_qt.real(widget.panel.progress)
        is_number |= isinstance(child, strict_qt.QtWidgets.QDoubleSpinBox)
        if not is_number:
            texts += [child.property(name) for name in ("text", "toolTip", "placeholderText")]
    for box in (widget.panel.kind, widget.panel.method):
        texts += [box.itemText(number) for number in range(box.count)]
    texts = [text for text in texts if text]
    assert len(texts) > 60 and [text for text in texts if not text.startswith("«")] == []


def test_the_words_of_every_declaration_can_be_collected(session):
    from MLDDenoiseLib import declared_words
    from MLDDenoiseLib.engine import declarations

    shown = {
        each[key]
        for method in declarations.describe().values()
        for each in method["parameters"]
        for key in ("label", "group", "help")
    }
    assert len(shown) > 60 and shown <= set(declared_words.texts())


def test_translated_texts_are_literals_which_lupdate_can_collect():
    calls = [
        node
        for path in MODULE_FOLDER.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "_"
    ]
    assert len(calls) > 100 and all(isinstance(call.args[0], ast.Constant) for call in calls)
