"""`itk-mld batch --scheduler`, on clusters that the tests start on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from batch_support import Faults, files, image, lines, statuses, until
from dicom_files import ct_series, grey, ultrasound

from itk_mld import denoise_file, read_image
from itk_mld.cli import main

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs signals"),
]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    """`dask scheduler`, which cannot import itk_mld, and whatever is started beside it."""

    def __init__(self, folder):
        self.faults, self.processes, self._note = Faults(folder), [], folder / "scheduler.json"
        flags = ("--port", 0, "--scheduler-file", self._note)
        self.scheduler = self._dask("scheduler", *flags, WITHOUT="itk_mld")

    def _dask(self, *arguments, **variables):
        options = {"stderr": subprocess.DEVNULL} | variables
        self.processes.append(self.faults.start("dask", *arguments, *LOOPBACK, **options))
        return self.processes[-1]

    @property
    def address(self):
        until(lambda: self._note.exists() and self._note.read_text().strip().endswith("}"))
        return json.loads(self._note.read_text())["address"]

    def worker(self, *flags, **variables):
        folder = ("--local-directory", self.faults.folder)
        return self._dask("worker", self.address, "--nthreads", 2, *folder, *flags, **variables)

    def batch(self, *flags):
        arguments = ("batch", "in", "out", "--quiet", "--scheduler", self.address, *flags)
        limit = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
        self.processes.append(self.faults.start("itk_mld", *arguments, **limit))
        return self.processes[-1]

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            with process:  # Closes its pipe, and waits.
                pass


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image("in/a.nrrd")
    image("in/sub/b.png", 1)


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


def ending(process):
    """The status, and the lines written other than the notice that no worker has joined yet."""
    said = process.communicate(timeout=150)[1].splitlines()
    return process.returncode, [line for line in said if "waiting for a worker" not in line]


def test_a_worker_is_killed_and_every_output_equals_the_serial_one(cluster):
    ct_series(Path("in/ct"))
    ultrasound(Path("in/cine.dcm"), grey(3))
    for seed in range(6):
        image(f"in/more/{seed}.mhd", seed, (40 - seed, 40))
    workers = {each.pid for each in (cluster.worker("--no-nanny"), cluster.worker("--no-nanny"))}
    cluster.faults.arm("1.raw", "hang once")
    process = cluster.batch("--review", "review.html")
    (victim,) = until(lambda: cluster.faults.struck("1.raw"))
    assert victim in workers
    assert list(Path("out").rglob("new/1.mhd"))  # It has written half of its output.
    os.kill(victim, signal.SIGKILL)
    assert ending(process) == (0, [])

    log = lines("out")
    assert len(log) == 10
    assert Path("review.html").read_text("utf-8").count("<img src=") == 3 * 10
    assert "1 lost worker" in log["more/1.mhd"]["warnings"][-1]
    for name in log:
        Path("serial", name).parent.mkdir(parents=True, exist_ok=True)
        denoise_file(f"in/{name}", f"serial/{name}", number_of_threads=2)
    assert set(files("out")) == set(files("serial")) == set(files("in"))
    for name in files("out"):
        ours, serial = Path("out", name), Path("serial", name)
        if name.startswith(("ct", "cine")):  # Each run makes new UIDs.
            assert np.array_equal(read_image(ours).pixels, read_image(serial).pixels)
        else:
            assert ours.read_bytes() == serial.read_bytes()
    assert not list(Path("out").rglob(".*"))


def test_an_image_that_keeps_killing_workers_fails_alone(cluster):
    cluster.worker()
    cluster.faults.arm("a.nrrd", "crash")
    status, (said,) = ending(cluster.batch())
    assert status == 1
    assert "a.nrrd was on 3 workers when they died" in said
    assert len(cluster.faults.struck("a.nrrd")) == 3
    assert statuses("out") == {"a.nrrd": "failed", "sub/b.png": "done"}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [({"WITHOUT": "itk_mld"}, "cannot import itk_mld"), ({"HIDDEN": "/out/"}, "same path")],
)
def test_an_unfit_worker_gets_one_line(cluster, variables, cause):
    cluster.worker("--no-nanny", **variables)
    status, (said,) = ending(cluster.batch())
    assert status == 1
    assert said.startswith("itk-mld: error: The Dask worker tcp://127.0.0.1")
    assert cause in said
    assert not files("out")


def test_waiting_can_be_interrupted_and_a_lost_scheduler_gets_one_line(cluster):
    process = cluster.batch()
    assert "waiting for a worker" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert ending(process) == (130, ["itk-mld: interrupted"])
    process = cluster.batch()
    assert "waiting for a worker" in process.stderr.readline()
    cluster.scheduler.kill()
    status, (said,) = ending(process)
    assert status == 1
    assert "was lost" in said


@pytest.mark.parametrize(
    ("scheme", "listens"), [("", False), ("", True), ("misspelt://", False), ("tls://", False)]
)
def test_an_unreachable_scheduler_gets_one_line(capfd, scheme, listens):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"{scheme}127.0.0.1:{silent.getsockname()[1]}"
        assert main(["batch", "in", "out", "--quiet", "--scheduler", address]) == 1
    (said,) = capfd.readouterr().err.splitlines()
    assert f"{address} cannot be reached" in said


def test_the_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["batch", "in", "out", "--scheduler", "unused"]) == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert "dask[distributed]" in said
