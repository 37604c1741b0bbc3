"""Hosts with disks of their own."""

import json
from pathlib import Path

import pytest

from tests.support import torchrun


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    torchrun(2, Path(__file__).with_name("in_a_job.py"), cwd=folder)
    return [json.loads((folder / f"host{rank}/seen.json").read_text()) for rank in range(2)]


def test_output_may_be_given_on_some_hosts_only(hosts):
    for seen in hosts:
        assert seen["output on host 0 only"] == seen["output on host 1 only"] == "finished"


def test_a_lost_folder_and_a_damaged_checkpoint_neither_restart_the_run_nor_delete_it(hosts):
    assert len(hosts[0]["before"]) == 2
    for seen in hosts:
        assert "lacks a checkpoint of some agent" in seen["lost host"]
        assert seen["after"] == seen["before"]
        assert seen["mended"] == "finished"
        assert [int(name[:9]) for name in seen["last"]] == [20, 30]
