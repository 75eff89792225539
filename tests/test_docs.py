"""The manual stays true: its examples run, its links lead somewhere, and it names the whole API."""

import re

import pytest

import pdefrf
from tests.reference import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run(page, run, tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = run("examples.py")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_model_file_in_the_manual_loads(tmp_path):
    (tmp_path / "model.toml").write_text(blocks(ROOT / "docs/model-files.md", "toml")[0])
    assert pdefrf.load_model(tmp_path / "model.toml").states == ("x", "v")


def test_the_reference_names_every_public_name_and_the_readme_every_page():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in pdefrf.__all__ if f"`{name}" not in reference] == []
    assert [page.name for page in PAGES[1:] if page.name not in PAGES[0].read_text()] == []
