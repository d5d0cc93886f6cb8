"""A wheel built from the checkout, used from environments of its own."""

import importlib.util
import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from itk_hazards import CHECKS

import itk_mld

ROOT = Path(__file__).resolve().parents[2]
WEIGHTS = "itk_mld/solvers/learned/weights/0.2.onnx"
needs_itk = pytest.mark.skipif(importlib.util.find_spec("itkConfig") is None, reason="needs itk")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, as a release is."""
    from hatchling.builders.sdist import SdistBuilder
    from hatchling.builders.wheel import WheelBuilder

    folder = tmp_path_factory.mktemp("wheel")
    (source,) = SdistBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    subprocess.run([sys.executable, "-m", "tarfile", "-e", source, folder], check=True)
    builder = WheelBuilder(source.removesuffix(".tar.gz"))
    (path,) = builder.build(directory=str(folder), versions=["standard"])
    return zipfile.ZipFile(path)


class Environment:
    """A virtual environment with the wheel, and links to the other packages of this one."""

    def __init__(self, wheel, folder):
        venv.create(folder, symlinks=True)
        self.folder = folder
        self.site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
        self._installed = Path(sysconfig.get_path("purelib"))
        wheel.extractall(self.site)
        for path in self._installed.iterdir():
            if not path.name.startswith(("itk", "_itk", "__pycache__")) and path.suffix != ".pth":
                (self.site / path.name).symlink_to(path)

    def add_itk(self):
        """ITK finds its modules beside `itkConfig.py` and `support`, so those are no links."""
        (self.site / "itkConfig.py").write_bytes((self._installed / "itkConfig.py").read_bytes())
        for name in ("support", "Configuration"):
            (self.site / "itk" / name).mkdir(parents=True)
        for pattern in ("itk_*.libs", "itk/*", "itk/Configuration/*", "itk/support/*"):
            for path in self._installed.glob(pattern):
                link = self.site / path.relative_to(self._installed)
                if not link.exists() and not path.name.startswith("MLD"):
                    link.symlink_to(path)
        return self

    def run(self, *arguments):
        """`-B` writes nothing through the links."""
        variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        command = [self.folder / "bin" / "python", "-B", "-X", "faulthandler", *arguments]
        return subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True, timeout=900
        )

    def check(self, code, *options):
        done = self.run(*options, "-c", code)
        assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def without_itk(wheel, tmp_path_factory):
    return Environment(wheel, tmp_path_factory.mktemp("without"))


@pytest.fixture(scope="module")
def with_itk(wheel, tmp_path_factory):
    return Environment(wheel, tmp_path_factory.mktemp("with")).add_itk()


def test_the_wheel_holds_the_package_its_data_and_the_hook(wheel):
    files = [path for path in (ROOT / "itk_mld").rglob("*") if "__pycache__" not in path.parts]
    package = {path.relative_to(ROOT).as_posix() for path in files if path.is_file()}
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == package | {
        "itk_mld.pth",
        "_itk_mld_hook.py",
    }
    assert package >= {"itk_mld/py.typed", "itk_mld/__init__.pyi", WEIGHTS}
    entry_points = wheel.read(f"itk_mld-{itk_mld.__version__}.dist-info/entry_points.txt")
    assert b"itk-mld = itk_mld.cli:main" in entry_points


def test_start_up_imports_one_small_module_and_nothing_else(without_itk):
    listing = "import sys; print(*sys.modules)"
    with_hook = set(without_itk.run("-c", listing).stdout.split())
    hook = without_itk.site / "itk_mld.pth"
    hidden = hook.rename(hook.with_suffix(".off"))
    without_hook = set(without_itk.run("-c", listing).stdout.split())
    hidden.rename(hook)
    assert with_hook - without_hook == {"_itk_mld_hook"}


OTHER_PACKAGES = """
import importlib.util
import imageio.v2 as imageio, numpy as np, SimpleITK as sitk

assert importlib.util.find_spec("itk") is None
sitk.WriteImage(sitk.GetImageFromArray(np.ones((4, 5), np.uint8)), "scan.mha")
assert imageio.imread("scan.mha").shape == (4, 5)
"""

WITHOUT_ITK = """
import numpy as np
import itk_mld

image = np.random.default_rng(0).normal(100, 10, (32, 32)).astype(np.float32)
print(itk_mld.__file__)
assert itk_mld.denoise(image).std() < image.std() / 2
itk_mld.MLDImageFilter.New(image)
"""


THE_DEFAULT = """
import itk_mld
from itk_mld import evaluation

scan, f = evaluation.simulate("cysts", (96, 96), realisations=20), itk_mld.MLDImageFilter()
gain = evaluation.psnr(f.Execute(scan.image), scan.truth, (0, 255))
gain -= evaluation.psnr(scan.image, scan.truth, (0, 255))
print(f.GetResolvedParameters()["regularizer"], gain, itk_mld.__file__, sep="\\n")
"""


def test_the_wheel_runs_the_default_with_its_own_weights(wheel, without_itk):
    assert wheel.read(WEIGHTS) == (ROOT / WEIGHTS).read_bytes()
    done = without_itk.run("-c", THE_DEFAULT)
    assert done.returncode == 0, done.stderr
    regularizer, decibels, source = done.stdout.splitlines()
    assert regularizer == "learned" and float(decibels) > 6
    assert Path(source).is_relative_to(without_itk.site)


def test_git_holds_the_weights():
    """An install from a Git address sees only what is committed."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is no Git checkout")
    assert subprocess.check_output(["git", "ls-files", WEIGHTS], cwd=ROOT, text=True).split() == [
        WEIGHTS
    ]


def test_without_itk_other_packages_find_none(without_itk):
    without_itk.check(OTHER_PACKAGES)


def test_without_itk_the_wheel_denoises_and_new_says_what_to_install(without_itk):
    done = without_itk.run("-c", WITHOUT_ITK)
    assert Path(done.stdout.strip()).is_relative_to(without_itk.site)
    assert "pip install itk," in done.stderr.splitlines()[-1], done.stderr


ITK_ALONE = """
import importlib.machinery, sys
import cloudpickle, itk

assert type(itk.__spec__.loader) is importlib.machinery.SourceFileLoader
assert {"MLDImageFilter", "srad_image_filter", "MedianImageFilter"} <= set(dir(itk))
assert not hasattr(itk, "NoSuchImageFilter") and "numba" not in sys.modules
from itk import MLDImageFilter

assert MLDImageFilter is itk.MLDImageFilter and MLDImageFilter(strength=2).GetStrength() == 2
sent = cloudpickle.dumps(itk)  # As Dask sends it to a worker, which may not have itk_mld.
assert b"itk_mld" not in sent and cloudpickle.loads(sent).mld_image_filter is itk.mld_image_filter
"""

NO_SITE_FOLDER = """
import sys
sys.path.append({site!r})
import {first}, {second}
assert issubclass(itk.SRADImageFilter, itk_mld.SRADImageFilter)
"""


@needs_itk
def test_import_itk_alone_brings_the_filters(with_itk):
    with_itk.check(ITK_ALONE, "-W", "error::UserWarning")


@needs_itk
@pytest.mark.parametrize(("first", "second"), [("itk", "itk_mld"), ("itk_mld", "itk")])
def test_outside_a_site_folder_importing_the_package_brings_them(with_itk, first, second):
    with_itk.check(NO_SITE_FOLDER.format(site=str(with_itk.site), first=first, second=second), "-S")


@needs_itk
def test_itk_pipelines_from_the_wheel_neither_crash_nor_leak(with_itk):
    done = with_itk.run(ROOT / "tests" / "support" / "itk_hazards.py")
    assert done.stdout.split() == [each.__name__ for each in CHECKS], done.stderr
    assert done.returncode == 0, done.stderr
