"""The manual against the product."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot as plt
from pymor.tools.random import new_rng

import pymor_subsample
import pymor_subsample_models
from pymor_subsample import plotting

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize("page", ["usage.md", "plugins.md"])
def test_the_examples_run_and_converge(page):
    names = {}
    with new_rng(0):
        exec("\n".join(re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)), names)
    plt.close("all")
    assert names["result"].converged


def test_the_reference_names_the_whole_api():
    for name in [*pymor_subsample.__all__, *pymor_subsample_models.__all__, *plotting.__all__]:
        assert re.search(rf"`{name}\b", text("api.md")), name


def test_the_model_files_are_shown_as_they_are():
    for path in (ROOT / "examples").rglob("*.toml"):
        assert path.read_text() in text("model-files.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
