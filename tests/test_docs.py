import re
from pathlib import Path

import pytest

from dsagd.config.settings import Settings, flatten
from dsagd.config.sweep import load_sweep
from tests.support import ROOT, torchrun

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(text, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def python_page():
    return (ROOT / "docs/python.md").read_text().split("## Any PyTorch model")


def test_the_training_examples_run():
    names = {}
    exec(blocks(python_page()[0], "python"), names)
    assert names["result"].history[-1].iteration == 200


def test_the_estimator_examples_run():
    code = blocks((ROOT / "docs/fit.md").read_text(), "python")
    assert "dsagd.LogisticRegression" in code
    exec(code, {})


def test_the_optimizer_examples_run():
    Path("page.py").write_text(blocks(python_page()[1], "python") + "print('reached the end')\n")
    assert torchrun(4, "page.py").count("reached the end") == 4


def test_the_sweep_example_is_valid():
    Path("s.yaml").write_text(blocks((ROOT / "docs/experiments.md").read_text(), "yaml"))
    assert len(load_sweep(Path("s.yaml"), []).variants) == 6


def test_the_settings_page_lists_exactly_the_settings():
    table = (ROOT / "docs/settings.md").read_text().split("## Settings")[1].split("## ")[0]
    assert set(re.findall(r"^\| `([\w.]+)`", table, re.MULTILINE)) == set(
        flatten(Settings().model_dump())
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
