import resource

import pytest
import torch

import dsagd
from dsagd.tensors import Layout
from dsagd.trainer import memory
from tests.support import make_rows

DOUBLES = Layout(torch.device("cpu"), torch.float64)


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes a file of a made-up /proc/self or /sys/fs/cgroup."""
    monkeypatch.setattr(memory, "_SELF", tmp_path / "self")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/pod/task\n", "pod/memory.max"),
        ("3:cpu:/a\n2:memory:/docker/hidden\n", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_counts(system, membership, file):
    system("self/cgroup", membership)
    system("cgroup/pod/task/memory.max", "max\n")
    system(f"cgroup/{file}", "500000000\n")
    memory.require_memory(8, 100_000, 1, DOUBLES)
    with pytest.raises(dsagd.InputError, match=r"1,000,000 features.*container's limit is 500 MB"):
        memory.require_memory(8, 1_000_000, 1, DOUBLES)


def test_the_processs_limit_counts_less_what_is_in_use(system, monkeypatch):
    system("self/status", "VmSize:\t  900000 kB\n")
    limits = {resource.RLIMIT_AS: 10**9}
    monkeypatch.setattr("resource.getrlimit", lambda k: [limits.get(k, resource.RLIM_INFINITY)])
    with pytest.raises(dsagd.InputError, match=r"20,000 rows and 900 classes.*-v\) is 1.0 GB"):
        memory.require_memory(1, 5, 900, DOUBLES, rows=20_000)


def test_an_allocation_that_fails_all_the_same_states_the_limit():
    class Greedy(dsagd.Method):
        def step(self, iteration):
            torch.empty(2**58, dtype=torch.uint8)

    with pytest.raises(MemoryError, match=r"out of memory: the .* is [\d.,]+ [GM]B"):
        dsagd.train(data=make_rows(), method=Greedy)
