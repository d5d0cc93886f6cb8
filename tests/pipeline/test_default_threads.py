"""The default number of threads is the lowest limit that the process is under."""

import os
import sys

import pytest

from itk_mld import MLDImageFilter
from itk_mld.pipeline import threads

ITK = "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(threads, "_quota", lambda: None)
    for name in ("SimpleITK", "itk.ITKCommonPython"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    for name in (ITK, "NSLOTS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 8),
        ({ITK: "64"}, 8),
        ({ITK: "3", "NSLOTS": "2"}, 3),
        ({"NSLOTS": "2"}, 2),
        ({"OMP_NUM_THREADS": "4,2", ITK: "6"}, 4),
        ({"OMP_NUM_THREADS": "0"}, 8),
        ({"OMP_NUM_THREADS": "many"}, 8),
    ],
)
def test_variables(eight_cores, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert MLDImageFilter().GetNumberOfThreads() == expected
    assert MLDImageFilter(number_of_threads=12).GetNumberOfThreads() == 12


def test_a_quota_limits_it(eight_cores, monkeypatch):
    monkeypatch.setattr(threads, "_quota", lambda: 3)
    assert MLDImageFilter().GetNumberOfThreads() == 3


def version_1(quota):
    return {"cpu,cpuacct/cpu.cfs_quota_us": quota, "cpu,cpuacct/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/job", {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("5:cpuset:/\n4:cpu,cpuacct:/docker/abc", version_1("400000"), 4),
        ("4:cpu,cpuacct:/", version_1("-1"), None),
        (None, {}, None),
    ],
)
def test_quota_of_control_groups(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads._quota(tmp_path) == expected
