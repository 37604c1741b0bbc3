import errno
import json
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from filelock import FileLock
from tensorboard.backend.event_processing import plugin_event_accumulator
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dsagd
from dsagd.methods import METHODS
from dsagd.runs.folder import read_settings
from tests.support import agents_of, make_rows, summary_of, write_svm


@pytest.fixture
def train():
    path = write_svm("a.svm", *make_rows(rows=1500, density=0.5))

    def run(output, iterations, **changes):
        settings = {
            "agents": 4,
            "data.train": path,
            "data.test": path,
            "problem.l2": 1e-4,
            "log.every": 10,
        }
        stop = {"stop": {"iterations": iterations, "accuracy": None}, "output": output}
        return dsagd.train(settings | stop, overrides=changes)

    return run


def lines(folder):
    history = map(json.loads, Path(folder, "metrics.jsonl").read_text().splitlines())
    return [{key: value for key, value in line.items() if "seconds" not in key} for line in history]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def saved_iterations(folder):
    return sorted(int(path.name[:9]) for path in Path(folder).glob("checkpoints/*.pt"))


@pytest.mark.parametrize("name", METHODS)
def test_a_run_in_parts_equals_the_whole_bit_for_bit(train, name):
    train("whole", 60, method={"name": name})
    for iterations in (7, 20, 20, 60):
        train("parts", iterations, method={"name": name})
    assert np.array_equal(agents_of("whole"), agents_of("parts"))
    assert lines("whole") == lines("parts")


def test_tightening_the_accuracy_continues_a_finished_run(train):
    train("whole", "auto", stop={"accuracy": 1e-12})
    loose = train("parts", "auto", stop={"accuracy": 1e-2})
    tight = train("parts", "auto", stop={"accuracy": 1e-12})
    assert tight.history[-1].iteration > loose.history[-1].iteration
    assert tight.history[1] == loose.history[1]  # timings and all: it was not run again
    assert np.array_equal(agents_of("whole"), agents_of("parts"))


def test_logging_and_checkpoints_never_change_a_result(train):
    train("quiet", 60, log={"every": "auto"})
    train("busy", 60, log={"every": 1}, checkpoint={"every": 7})
    assert np.array_equal(agents_of("quiet"), agents_of("busy"))
    assert saved_iterations("busy") == [56, 60]


def test_tensorboard_has_everything_and_each_step_once_after_a_resume(train):
    train("run", 25)
    with Path("run/metrics.jsonl").open("a") as file:
        file.write('{"iteration": 30, "rou')
    train("run", 50)
    board = EventAccumulator("run/tensorboard").Reload()
    names = {tag.partition("/")[2] for tag in board.Tags()["scalars"]}
    assert names == set(json.loads(Path("run/metrics.jsonl").read_text().splitlines()[0])) - {
        "iteration"
    }
    points = board.Scalars("accuracy/objective")
    assert [point.step for point in points] == [0, 10, 20, 30, 40, 50]
    assert [point.value for point in points] == pytest.approx(
        [line["objective"] for line in lines("run")]
    )
    assert board.Images("graph")[0].encoded_image_string.startswith(b"\x89PNG")
    assert b"agents: 4" in board.Tensors("settings")[0].tensor_proto.string_val[0]


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_checkpoint_is_passed_over_and_kept(train, damage, caplog):
    train("whole", 60)
    train("run", 40, checkpoint={"every": 20})
    path = max(Path("run/checkpoints").glob("*.pt"))
    data = bytearray(path.read_bytes())
    data[data.index(torch.load(path)["per_agent"]["u"].numpy().tobytes())] ^= 1
    path.write_bytes(data[:500] if damage == "cut" else data)
    train("run", 60)
    assert "damaged checkpoint 000000040" in caplog.text
    assert Path("run/set_aside", path.name).exists()
    assert np.array_equal(agents_of("whole"), agents_of("run"))
    assert lines("whole") == lines("run")


def test_a_full_disk_is_named_and_the_last_checkpoint_stays(train, monkeypatch):
    train("whole", 60)
    train("run", 20)

    def full(_):
        if list(Path("run/checkpoints").glob(".*partial")):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(dsagd.DsagdError, match=r"cannot write .*No space left on device"):
            train("run", 40)
    assert sorted(path.name for path in Path("run/checkpoints").iterdir()) == [
        "000000020-rank0of1.pt",
        "complete",
    ]
    train("run", 60)
    assert lines("whole") == lines("run")


def test_another_run_in_the_folder_is_refused_and_left_whole(train):
    train("run", 20)
    before = contents("run")
    with pytest.raises(dsagd.InputError, match="holds a run with seed=0, not 1"):
        train("run", 20, seed=1)
    write_svm("a.svm", *make_rows(seed=1))
    with pytest.raises(dsagd.InputError, match="the training data has changed"):
        train("run", 30)
    assert contents("run") == before


def test_a_folder_with_a_users_own_files_of_those_names_is_refused(train):
    Path("config.yaml").write_text("agents: 4\n")
    with pytest.raises(dsagd.InputError, match="not a run folder"):
        train(".", 5)
    assert Path("config.yaml").read_text() == "agents: 4\n"


def test_two_jobs_cannot_share_a_folder(train, monkeypatch):
    monkeypatch.setattr("dsagd.runs.folder._LOCK_SECONDS", 0.1)
    train("run", 5)
    with FileLock("run/.lock"), pytest.raises(dsagd.InputError, match="another job"):
        train("run", 9)


def test_the_stored_config_repeats_the_run(train):
    train("run", 30, graph={"schedule": "mobile"}, seed=3)
    again = dsagd.train("run/config.yaml")
    assert again.folder != Path("run")
    assert np.array_equal(agents_of(again.folder), agents_of("run"))


def test_the_summary_is_the_last_line_and_more(train):
    result = train("run", 15)
    summary = summary_of("run")
    assert summary.items() >= result.history[-1].as_line().items()
    assert (summary["format_version"], summary["status"], summary["iteration"]) == (
        2,
        "finished",
        15,
    )
    assert summary["versions"]["torch"] == torch.__version__
    assert torch.load("run/model.pt", weights_only=True)["weight"][0].numpy() == pytest.approx(
        agents_of("run").mean(0)
    )


def test_files_from_a_newer_release_are_refused_not_replaced(train):
    train("run", 5)
    shutil.copytree("run", "newer")
    path = next(Path("newer/checkpoints").glob("*.pt"))
    torch.save(torch.load(path) | {"format_version": 99}, path)
    with pytest.raises(dsagd.InputError, match="newer dsagd"):
        train("newer", 9)
    assert path.exists()


def test_a_run_with_no_whole_checkpoint_is_not_started_again_unasked(train):
    train("run", 40, checkpoint={"every": 20})
    for path in Path("run/checkpoints").glob("*.pt"):
        path.write_bytes(path.read_bytes()[:500])
    before = contents("run")
    with pytest.raises(dsagd.InputError, match=r"damaged.*remove it on every host to start again"):
        train("run", 60)
    assert contents("run") == before
    shutil.rmtree("run/checkpoints")
    assert train("run", 60).status == "finished"


@pytest.mark.parametrize("failure", [OSError(errno.EIO, "Input/output error"), MemoryError()])
def test_a_passing_read_error_is_not_taken_for_damage(train, monkeypatch, failure):
    train("run", 40, checkpoint={"every": 20})
    before = contents("run")

    def fail(*_, **__):
        raise failure

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.read_bytes" if failure.args else "torch.load", fail)
        with pytest.raises((dsagd.DsagdError, MemoryError), match=r"output error|memory") as error:
            train("run", 60)
    assert not isinstance(error.value, dsagd.InputError)
    assert contents("run") == before


class Keeps(dsagd.Method):
    saved = ("x", "rate", "past", "count")
    explodes_at = None

    def __init__(self, oracle, gossip, tuning):
        super().__init__(oracle, gossip, tuning)
        self.rate, self.past, self.count = np.float32(0.3), {}, torch.tensor(0)

    def step(self, iteration):
        self.rate, self.count = self.rate * np.float32(0.99), self.count + 1
        self.past[np.int64(iteration)] = (np.ones(2) / (iteration + 1), np.bool_(True))
        rate = float(self.rate) * sum(a.sum() for a, _ in self.past.values()) / self.count
        self.x = self.mix(self.x) - rate * self.oracle.gradient(self.x, iteration, None)
        if iteration == self.explodes_at:
            self.x = self.x * np.nan


def train_own(output, iterations, method=Keeps):
    settings = {"agents": 3, "output": output, "stop": {"iterations": iterations, "accuracy": None}}
    return dsagd.train(settings, data=make_rows(), method=method)


def test_a_method_may_save_numpy_values_and_tensors_of_any_shape(caplog):
    train_own("whole", 9)
    train_own("parts", 4)
    with caplog.at_level("INFO", "dsagd"):
        train_own("parts", 9)
    assert "resuming from iteration 4" in caplog.text
    assert np.array_equal(agents_of("whole"), agents_of("parts"))


def test_what_could_never_be_loaded_is_refused_when_saving():
    class Odd(Keeps):
        saved, when = ("x", "when"), Path()

    with pytest.raises(dsagd.InputError, match=r"cannot hold method\.when"):
        train_own("run", 2, Odd)


def test_a_continued_run_that_diverges_sets_its_old_model_aside(monkeypatch):
    first = train_own("run", 4)
    monkeypatch.setattr(Keeps, "explodes_at", 6)
    assert train_own("run", 50).status == summary_of("run")["status"] == "diverged"
    assert not list(Path("run").glob("*.pt"))
    assert torch.equal(dsagd.Model.load("run/set_aside").weight, first.model.weight)


def test_a_watching_tensorboard_follows_a_resume_even_from_a_slower_clock(train, monkeypatch):
    train("run", 25)
    watcher = plugin_event_accumulator.EventAccumulator("run/tensorboard").Reload()
    monkeypatch.setattr("dsagd.runs.board.time", SimpleNamespace(time=lambda: 1.5e9))
    train("run", 50)
    steps = [event.step for event in watcher.Reload().Tensors("accuracy/objective")]
    assert steps == [0, 10, 20, 30, 40, 50]


@pytest.mark.parametrize("format", [1, 2])
def test_a_name_that_looks_like_a_reference_is_stored_as_text(format):
    features, labels = make_rows(rows=40, width=2)
    np.savetxt("t.csv", np.c_[labels, features], delimiter=",", header="${x},a,b", comments="")
    dsagd.train({"data.train": "t.csv", "data.label": r"\${x}", "output": "run"})
    if format == 1:
        config = Path("run/config.yaml")
        config.write_text(config.read_text().replace("format 2", "format 1").replace("\\$", "$"))
    assert read_settings(Path("run")).data.label == "${x}"
    assert np.array_equal(agents_of(dsagd.train("run/config.yaml").folder), agents_of("run"))


class Rebinds(dsagd.Method):
    """`before` begins as x itself, and `total` as no tensor at all."""

    saved = ("x", "before", "total", "seen")

    def __init__(self, *parts):
        super().__init__(*parts)
        self.before, self.total, self.seen = self.x, 0.0, Counter()

    def step(self, iteration):
        self.seen.update([iteration % 2])
        self.total = self.total + self.oracle.gradient(self.x, iteration, None)
        push = (self.x - self.before) / 2 - self.total / (10 * self.seen.total())
        self.x, self.before = self.mix(self.x) + push, self.x


def test_attributes_that_were_rebound_resume_exactly():
    for output, iterations in [("whole", 9), ("parts", 4), ("parts", 9)]:
        train_own(output, iterations, Rebinds)
    assert np.array_equal(agents_of("whole"), agents_of("parts"))


def test_only_removing_all_of_checkpoints_starts_again_and_the_old_results_are_kept(train):
    first = train("run", 20)
    for path in Path("run/checkpoints").glob("*.pt"):
        path.unlink()
    with pytest.raises(dsagd.InputError, match="remove it on every host"):
        train("run", 3)
    shutil.rmtree("run/checkpoints")
    assert train("run", 3).history[-1].iteration == 3
    assert torch.equal(dsagd.Model.load("run/set_aside").weight, first.model.weight)
    assert lines("run/set_aside")[-1]["iteration"] == 20
