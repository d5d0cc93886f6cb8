"""Programs written for an earlier release keep working, and what it stored still opens.

`record_release.py` made each folder in `releases/`. A failure here is mended in the package,
never in a record.
"""

import inspect
import json
import pickle
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import rms

import itk_mld
from itk_mld.cli import main

RELEASES = Path(__file__).resolve().parent / "releases"
INDEX = {path.parent.name: json.loads(path.read_text()) for path in RELEASES.glob("*/index.json")}
FOLDER_MARK = "@FOLDER@"
SAME_PICTURE = 0.75  # Grey levels RMS: rounding to 8 bits, and where an iteration happens to stop.
# A call that leaves these out, or gives the released value, does what it did.
SAME_DEFAULTS = {
    ("method", "'mld'", "'auto'"),
    # These select MLD at any value, so a signature that showed the value was wrong.
    ("noise_model", "'generalized-gamma'", "None"),
    ("mean", "0.0", "None"),
    ("log_compressed", "True", "None"),
    ("solver", "'primal-dual'", "None"),
    ("temporal_weight", "0.0", "None"),
}


def cases(section):
    """The arguments (release, name, entry) for each entry of one section of each index."""
    rows = [
        pytest.param(release, name, entry, id=f"{release}-{name}")
        for release, index in sorted(INDEX.items())
        for name, entry in index[section].items()
    ]
    return pytest.mark.parametrize(("release", "name", "entry"), rows)


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Work in a copy of a release's record, whose stored paths lead into that copy."""

    def copy(release):
        folder = shutil.copytree(RELEASES / release, tmp_path.resolve() / release)
        for path in folder.glob("*/*.json*"):
            path.write_text(path.read_text().replace(FOLDER_MARK, folder.as_posix()))
        monkeypatch.chdir(folder)

    return copy


def pixels(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path)).astype(float)


def denoise(image, flags):
    """Run the command, and return its picture and its report."""
    command = f"denoise images/{image}.mha new.mha --report new.json --overwrite --quiet {flags}"
    assert main(command.split()) == 0
    return pixels("new.mha"), json.loads(Path("new.json").read_text())


def keys_with_values(report):
    """The path of each key of a report that has a value."""
    found = set()
    for key, value in report.items():
        if isinstance(value, dict):
            found |= {f"{key}.{inner}" for inner in keys_with_values(value)}
        elif value is not None:
            found.add(key)
    return found


def test_each_release_is_on_record():
    assert {"0.1.0", "0.2.0"} <= INDEX.keys()


@cases("functions")
def test_a_function_takes_its_arguments_by_position_and_by_name(release, name, entry):
    function = pkgutil.resolve_name(name)
    signature = inspect.signature(function)
    signature = signature.replace(
        parameters=[p for p in signature.parameters.values() if p.name != "self"]
    )
    positional = [argument for argument, kind, _ in entry if kind == "POSITIONAL_OR_KEYWORD"]
    named = {argument: default for argument, kind, default in entry if not kind.startswith("VAR")}
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(**named)
    signature.bind(**{argument: 0 for argument, default in named.items() if default is None})
    for argument, default in named.items():
        if default is not None and argument in signature.parameters:
            now = repr(signature.parameters[argument].default)
            assert now == default or (argument, default, now) in SAME_DEFAULTS, argument


@cases("classes")
def test_a_class_has_its_members(release, name, entry):
    cls = pkgutil.resolve_name(name)
    assert inspect.isclass(cls)
    assert [member for member in entry if not hasattr(cls, member)] == []


@cases("keywords")
def test_a_filter_takes_its_keywords_and_choices(release, name, entry):
    cls = getattr(itk_mld, INDEX[release]["methods"][name])
    for keyword, values in entry.items():
        getter = "Get" + keyword.title().replace("_", "")
        for value in values:
            found = getattr(cls(**{keyword: value}), getter)()
            if value is not None and (keyword, value) != ("number_of_threads", 0):
                assert found == (tuple(value) if isinstance(value, list) else value), keyword


@cases("commands")
def test_a_command_accepts_its_flags(release, name, entry, capsys):
    """An unknown flag at the end stops the command. It must be the only complaint."""
    for flag in entry["flags"]:
        with pytest.raises(SystemExit):
            main([name, *entry["needed"], *flag.split(), "--zzzz"])
        shown, complaint = capsys.readouterr()
        assert "usage:" in shown if flag == "--help-all" else "--zzzz" in complaint, flag
        assert flag.split()[0] not in complaint


@cases("reports")
def test_a_report_gives_its_picture_again(release, name, entry, enter):
    enter(release)
    picture, report = denoise(entry[0], f"--parameters reports/{name}.json")
    stored = json.loads(Path(f"reports/{name}.json").read_text())
    expected = pixels(f"reports/{name}.mha")
    assert rms(expected - pixels(f"images/{entry[0]}.mha")) > 3 * SAME_PICTURE
    assert rms(picture - expected) < SAME_PICTURE
    assert report["method"] == stored["method"]
    if stored["parameters"].get("regularizer") == "learned":
        assert report["ran"]["weights"] == stored["parameters"].get("weights", "0.2")
    for key, value in stored["parameters"].items():
        assert report["parameters"].get(key) == value, key


@cases("reports")
def test_the_same_command_reports_every_key_that_it_did(release, name, entry, enter):
    """Automatic choices may improve, but a program that reads one back must find it."""
    enter(release)
    _, report = denoise(*entry)
    stored = json.loads(Path(f"reports/{name}.json").read_text())
    assert keys_with_values(stored) - keys_with_values(report) == set()


@cases("parameter_files")
def test_a_written_parameter_file_means_what_its_flags_do(release, name, entry, enter):
    enter(release)
    image, flags = INDEX[release]["reports"][entry]
    from_file, _ = denoise(image, f"--parameters parameters/{name}.json")
    assert np.array_equal(from_file, denoise(image, flags)[0])


@cases("batches")
def test_a_batch_resumes_and_keeps_what_it_had_done(release, name, entry, enter):
    enter(release)
    log, output = Path(name, "itk-mld-batch.jsonl"), Path(name, "scan.mha")
    before, written = json.loads(log.read_text()), output.stat().st_mtime_ns
    shutil.copy("images/counts.mha", "batch-input/later.mha")
    assert main(f"batch batch-input {name} --jobs 1 --quiet {entry}".split()) == 0
    lines = {line["input"]: line for line in map(json.loads, log.read_text().splitlines())}
    assert output.stat().st_mtime_ns == written
    for key in before.keys() - {"input_files", "output_files"}:  # These hold the copy's times.
        assert lines["scan.mha"][key] == before[key], key
    assert lines["later.mha"]["status"] == "done"
    assert lines["later.mha"].keys() >= before.keys()


@pytest.mark.parametrize(
    "path", sorted(RELEASES.glob("*/pickles/*.pickle")), ids=lambda p: f"{p.parts[-3]}-{p.stem}"
)
def test_a_pickled_filter_keeps_its_input_and_its_choices(path):
    record = pickle.loads(path.read_bytes())
    denoiser, expected = record["filter"], record["result"].astype(float)
    pinned = type(denoiser)(**denoiser.GetResolvedParameters())
    assert rms(pinned.Execute(denoiser.GetInput()) - expected) < SAME_PICTURE
    assert not np.array_equal(denoiser.GetOutput(), denoiser.GetInput())
