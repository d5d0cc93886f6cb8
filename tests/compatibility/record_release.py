"""Record the interface and the stored formats of a release, for `test_releases.py`.

Run it once for each release, with that release first on the path. For 0.1.0:

    git worktree add --detach ../itk-mld-0.1.0 41b5534
    PYTHONPATH=../itk-mld-0.1.0 python tests/compatibility/record_release.py

It writes `releases/VERSION/` beside this file, and never replaces a record.
"""

import argparse
import importlib
import inspect
import json
import os
import pickle
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import itk_mld
from itk_mld import cli, evaluation
from itk_mld.filters import METHODS, filter_class

RELEASES = Path(__file__).resolve().parent / "releases"
FOLDER_MARK = "@FOLDER@"  # Stands for the record's folder, where a format holds an absolute path.

# For each report: the input, and the flags of `itk-mld denoise`.
REPORTS = {method: ("scan", f"--method {method}") for method in METHODS} | {
    "mld-tgv": ("scan", "--regularizer tgv"),
    "mld-patch": ("scan", "--regularizer patch"),
    "mld-fixed-point": ("scan", "--solver fixed-point"),
    "mld-preset": ("scan", "--preset table1-edges"),
    "mld-gaussian-masked": ("scan", "--noise-model gaussian --mask-image images/mask.mha"),
    "mld-polar": ("scan", "--polar"),
    "mld-envelope": ("envelope", "--no-log-compressed"),
    "mld-poisson": ("counts", "--noise-model poisson"),
    "mld-cine": ("cine", "--time-axis 2 --temporal-weight 0.5"),
    "mld-volume": ("cine", "--strength 1.5"),
    "charbonnier-preset": ("scan", "--method charbonnier --preset paper"),
    "srad-dpad": ("scan", "--method srad --variant dpad --strength 0.5"),
    "sylvester-benford": ("scan", "--method sylvester --prior benford"),
    "obnlm-counts": ("counts", "--method obnlm"),
    "obnlm-volume": ("cine", "--method obnlm"),
    "retinex-gentle": ("scan", "--method retinex --strength 0.3"),
}
if itk_mld.__version__ != "0.1.0":
    REPORTS |= {
        "mld-tv": ("scan", "--regularizer tv"),
        "network-gentle": ("scan", "--strength 0.6"),
        "network-strong": ("scan", "--strength 2.5"),
        "network-masked": ("scan", "--mask-image images/mask.mha"),
        "network-everywhere": ("scan", "--no-find-scan"),
        "network-envelope": ("envelope", "--regularizer learned --no-log-compressed --strength 2"),
        "network-counts": ("counts", "--regularizer learned --noise-model poisson"),
        "network-cine": ("cine", "--time-axis 2"),
        "network-volume": ("cine", "--regularizer learned"),
    }
BATCH_FLAGS = {"batch-default": "", "batch-srad": "--method srad --strength 0.5"}

# Parameter files as people write them: the content, and the report whose flags it stands for.
PARAMETER_FILES = {
    "nested": ({"method": "srad", "parameters": {"variant": "dpad", "strength": 0.5}}, "srad-dpad"),
    "flat": ({"method": "sylvester", "prior": "benford"}, "sylvester-benford"),
    "spelt-as-flags": (
        {"--noise-model": "gaussian", "mask-image": "../images/mask.mha"},
        "mld-gaussian-masked",
    ),
}


def describe_call(function):
    """The name, kind and default of each argument, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def describe_names():
    """Each public function's arguments, and each public class's members with theirs."""
    functions, classes = {}, {}
    for module in (itk_mld, evaluation):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                functions[path] = describe_call(value)
                continue
            if "__dataclass_fields__" in vars(value):
                functions[path] = [a for a in describe_call(value) if not a[0].startswith("_")]
            inherited = set(dir(Exception))
            classes[path] = [m for m in dir(value) if m[0] != "_" and m not in inherited]
            for member in classes[path]:
                method = getattr(value, member)
                is_own = member in vars(value) and not hasattr(method, "generated")
                if is_own and callable(method):
                    functions[f"{path}.{member}"] = describe_call(method)
    return functions, classes


def describe_keywords(method):
    """For each keyword of a filter, values that it takes. Every choice is among them."""
    cls, keywords = filter_class(method), {}
    declared = cls.declarations().parameters if hasattr(cls, "declarations") else cls._declared
    for name, parameter in declared.items():
        bounds = [b for b in (parameter.at_least, parameter.at_most) if b is not None]
        candidates = {
            "FLOAT": [*bounds, 1.5],
            "INTEGER": [*bounds, 1],
            "BOOLEAN": [False, True],
            "CHOICE": parameter.choices,
            "FLOATS": [[1.0, 2.0]],
            "IMAGE": [],
            "PIXEL_TYPE": ["float32"],
        }[parameter.kind.name]
        keywords[name] = [None]
        for value in candidates:
            try:
                cls(**{name: value})
            except ValueError:  # The method refuses this common parameter.
                continue
            keywords[name].append(value)
    return keywords


def describe_command(command):
    """The positional arguments that a command needs, and each flag with a value for it."""
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"itk_mld.cli.{command}").add_arguments(parser)
    needed, flags = [], []
    for action in parser._actions:
        if not action.option_strings:
            needed += [] if action.nargs == "?" else [action.dest]
        values = [[]] if action.nargs == 0 else [[each] for each in action.choices or ["1"]]
        flags += [" ".join([flag, *value]) for flag in action.option_strings for value in values]
    return {"needed": needed, "flags": flags}


def write_json(path, sections):
    """One line for each entry of each section, which keeps the file short and comparable."""
    blocks = [
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in sections.items()
    ]
    Path(path).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def write_images():
    scan = evaluation.simulate("vessel", (64, 72), seed=5)
    rng = np.random.default_rng(5)
    arrays = {
        "scan": scan.image,
        "envelope": np.clip(40 * scan.envelope, 1, 255),
        "counts": rng.poisson(np.minimum(3 + 20 * 10 ** (scan.echogenicity / 20), 150)),
        "cine": evaluation.simulate("cysts", (5, 36, 40), psf=(0, 1, 1), seed=5).image,
        "mask": np.indices(scan.image.shape).sum(axis=0) > 30,
    }
    Path("images").mkdir()
    for name, array in arrays.items():
        image = sitk.GetImageFromArray(array.astype(np.uint8))
        image.SetSpacing((0.15, 0.1, 0.3)[: array.ndim])
        sitk.WriteImage(image, f"images/{name}.mha", useCompression=True)


def run(command):
    if cli.main([*command.split(), "--quiet"]) != 0:
        raise SystemExit(f"itk-mld {command} failed.")


def hide_folder(path):
    Path(path).write_text(Path(path).read_text().replace(os.getcwd(), FOLDER_MARK))


def write_reports():
    Path("reports").mkdir()
    for name, (image, flags) in REPORTS.items():
        run(f"denoise images/{image}.mha reports/{name}.mha --report reports/{name}.json {flags}")
        hide_folder(f"reports/{name}.json")
    Path("parameters").mkdir()
    for name, (content, _) in PARAMETER_FILES.items():
        Path(f"parameters/{name}.json").write_text(json.dumps(content) + "\n")


def write_batches():
    Path("batch-input").mkdir()
    Path("batch-input/scan.mha").write_bytes(Path("images/scan.mha").read_bytes())
    for name, flags in BATCH_FLAGS.items():
        run(f"batch batch-input {name} --jobs 1 {flags}")
        hide_folder(f"{name}/itk-mld-batch.jsonl")


def write_pickles():
    """Filters that have run, with their input, and what each gave."""
    scan = sitk.ReadImage("images/scan.mha")
    filters = {method: filter_class(method)(strength=0.8) for method in METHODS}
    filters["mld-own-model"] = itk_mld.MLDImageFilter(noise_model=itk_mld.GaussianNoise(18.0))
    Path("pickles").mkdir()
    for name, denoiser in filters.items():
        denoiser.SetInput(sitk.GetArrayFromImage(scan)[:48, :48].copy())
        record = {"result": denoiser.GetOutput(), "filter": denoiser}
        Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps(record, protocol=4))


def main():
    folder = RELEASES / itk_mld.__version__
    folder.mkdir(parents=True)
    os.chdir(folder)
    functions, classes = describe_names()
    sections = {
        "functions": functions,
        "classes": classes,
        "methods": {method: filter_class(method).__name__ for method in METHODS},
        "keywords": {method: describe_keywords(method) for method in METHODS},
        "commands": {command: describe_command(command) for command in cli.COMMANDS},
        "reports": REPORTS,
        "parameter_files": {name: report for name, (_, report) in PARAMETER_FILES.items()},
        "batches": BATCH_FLAGS,
    }
    write_json("index.json", sections)
    write_images()
    write_reports()
    write_batches()
    write_pickles()


if __name__ == "__main__":
    main()
