import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hosts import Launch, free_port

from dsagd.cli.launch import in_job
from dsagd.links import joining
from tests.distributed.test_failures import ENDLESS, wait_for_training
from tests.support import ROOT, make_rows, summary_of, write_svm

PYTHON = {"PYTHON": sys.executable, "GLOO_SOCKET_IFNAME": "lo"}
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback")


def test_a_mistyped_setting_is_reported_without_importing_torch():
    command = [sys.executable, "-X", "importtime", "-m", "dsagd", "train", "agnts=4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 2
    assert "did you mean agents?" in done.stderr
    assert not {"torch", "numpy"} & {line.split()[-1] for line in done.stderr.splitlines()}


def test_an_error_sends_no_escape_sequence_to_the_terminal(capsys):
    assert in_job(["\x1b[2J.yaml"], lambda *_: 0) == 2
    assert "error: \\x1b[2J.yaml" in capsys.readouterr().err


@needs_linux
def test_a_launch_script_tries_a_mistake_once_and_exits_with_its_status():
    with Launch([ROOT / "launch/one_host.sh", "agnts=4"], env=PYTHON) as launch:
        assert launch.wait(120) == 2
        assert launch.output.count("did you mean agents?") == 1
        assert "Traceback" not in launch.output


@needs_linux
def test_a_signal_to_one_host_ends_the_job_on_both():
    write_svm("a.svm", *make_rows())
    meeting = PYTHON | {"HOSTS": "2", "FIRST_HOST": "127.0.0.1", "PORT": str(free_port())}
    command = [ROOT / "launch/many_hosts.sh", *ENDLESS[3:]]
    with ExitStack() as stack:
        hosts = [stack.enter_context(Launch(command, env=meeting | {"HOST_RANK": n})) for n in "01"]
        wait_for_training(hosts[0])
        hosts[1].process.send_signal(signal.SIGTERM)
        assert [host.wait(60) for host in hosts] == [143, 143]
        assert not any("Traceback" in host.output for host in hosts)
    assert summary_of(Path("run"))["status"] == "interrupted"


@pytest.mark.parametrize(
    ("starts", "gpus", "expected"),
    [(False, 2, (1, False, False)), (True, 1, (1, False, False)), (True, 2, (1, False, True))],
)
def test_nccl_needs_a_working_gpu_for_each_rank_and_ranks_are_counted_by_host(
    monkeypatch, starts, gpus, expected
):
    """Rank 2 of three shares its host with rank 0, and no launcher says so."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: starts)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: True)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(joining, "_gather", lambda _, own: [own, [0, *own[1:]], own])
    assert joining._survey(SimpleNamespace(rank=lambda: 2), "auto") == expected
