"""A user's --output is written as a shell would write it, and never over what must be kept."""

import os
import pty
import stat
import tty

import pytest

from dsagd.errors import DsagdError, InputError
from dsagd.files import RUN_HEADER, write_output


def write(path, content=b"new", inputs=()):
    with write_output(path, inputs) as file:
        file.write(content)


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(tmp_path, exists):
    target, link = tmp_path / "target", tmp_path / "link"
    if exists:
        target.write_text("old")
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert target.read_text() == "new"


@pytest.mark.parametrize("hard_link", [False, True])
def test_a_file_keeps_its_mode_and_its_links_and_survives_a_failure(tmp_path, hard_link):
    path = other = tmp_path / ("x" * 250)
    path.write_text("old")
    path.chmod(0o600)
    if hard_link:
        (other := tmp_path / "other").hardlink_to(path)

    def fail():
        with write_output(path) as file:
            file.write(b"half")
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert path.read_text() == "old"
    write(path)
    assert (other.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)
    assert set(tmp_path.iterdir()) == {path, other}


def test_a_pipe_and_a_terminal_are_streamed_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    screen, terminal = pty.openpty()
    tty.setraw(terminal)
    (link := tmp_path / "terminal").symlink_to(os.ttyname(terminal))
    try:
        write(pipe, inputs=[pipe])
        write(link)
        assert (os.read(reader, 9), os.read(screen, 9)) == (b"new", b"new")
        assert pipe.is_fifo()
        assert link.is_char_device()
    finally:
        for descriptor in (reader, screen, terminal):
            os.close(descriptor)


def test_an_input_is_refused_under_any_name(tmp_path):
    (rows := tmp_path / "rows.csv").write_text("old")
    (tmp_path / "soft").symlink_to(rows)
    (tmp_path / "hard").hardlink_to(rows)
    for name in ("rows.csv", "soft", "hard"):
        with pytest.raises(InputError, match="would overwrite the input"):
            write(tmp_path / name, inputs=["a9a", rows])
    assert rows.read_text() == "old"


def test_the_files_of_any_run_are_refused_but_not_its_folder(tmp_path):
    (tmp_path / "run/checkpoints").mkdir(parents=True)
    (tmp_path / "run/config.yaml").write_text(RUN_HEADER.format(1))
    (tmp_path / "link").symlink_to("run/summary.json")
    for name in ("run/model.pt", "run/config.yaml", "run/checkpoints/complete", "link"):
        with pytest.raises(InputError, match="belongs to the run"):
            write(tmp_path / name)
    write(tmp_path / "run/predictions.csv")
    write(tmp_path / "model.pt")


def test_what_cannot_be_written_is_named(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for name, cause in [(".", "is a folder"), ("no/file", "no folder"), ("loop", "symbolic link")]:
        with pytest.raises(DsagdError, match=cause):
            write(tmp_path / name)
