"""MkDocs hooks for the pages whose text lives outside docs/: the README, the demos and the API."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import pdefrf

ROOT = Path(__file__).resolve().parent.parent
LANGUAGES = {".py": "python", ".toml": "toml", ".ipynb": "python"}
DEMOS = sorted(path for path in (ROOT / "demos").iterdir() if path.suffix in LANGUAGES)
# Results that calls return, but that have no name in pdefrf itself.
RETURNED = {
    "Basins": "results.basins",
    "Condensed": "builders.solids.condensed",
    "CrossCheck": "results.cross_check",
    "Drift": "builders.solids.drift",
    "LineSpectrum": "results.line_spectrum",
    "Tuning": "results.tuning",
}
DOCUMENTED = {name: f"pdefrf.{name}" for name in pdefrf.__all__}
DOCUMENTED |= {name: f"pdefrf.{module}.{name}" for name, module in RETURNED.items()}


class GroupedNames(griffe.Extension):
    """Keeps "omega, amplitude: The grid" together: Griffe takes all after a space for a type."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text, names = obj.docstring.value, r"(?m)(?<=^    )\w+(, \w+)+(?=:)"
            obj.docstring.value = re.sub(names, lambda m: m[0].replace(" ", "\xa0"), text)


class Constructors(griffe.Extension):
    """Shows `plate = staticmethod(_constructor(plates.plate))` as the method that it makes."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        folder = pkg["builders.structures"]
        structure = folder["structure.Structure"]
        for name, attribute in structure.attributes.items():
            if wrapped := re.search(r"_constructor\(([\w.]+)\)", str(attribute.value)):
                source = folder[wrapped[1]]
                method = griffe.Function(name, lineno=attribute.lineno, returns="Structure")
                method.parameters, method.docstring = source.parameters, source.docstring
                structure.set_member(name, method)


def reference_page(name: str) -> str:
    """Classes have their own folder, since some file systems take Orbit and orbit for one name."""
    return f"{'classes' if name[0].isupper() else 'functions'}/{name}.md"


def demo_page(demo: Path) -> str:
    return f"demos/{demo.name}.md"


def on_config(config: MkDocsConfig) -> None:
    made = {
        "Functions and classes": [
            {n: reference_page(n)} for n in sorted(DOCUMENTED, key=str.lower)
        ],
        "Demos": [{demo.name: demo_page(demo)} for demo in DEMOS],
    }
    [reference] = [section["Reference"] for section in config.nav if "Reference" in section]
    for entry in reference:
        if isinstance(entry, dict):
            entry.update({title: made[title] for title in entry})


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"index.md": readme.replace("](docs/", "](").replace("](demos/", "](../demos/")}
    pages |= {reference_page(name): f"::: {path}" for name, path in DOCUMENTED.items()}
    pages |= {demo_page(demo): "\n\n".join(listing(demo)) for demo in DEMOS}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point links to a demo at its listing, and the names in the API's index at their pages."""
    if page.file.src_uri == "api.md":
        names = "|".join(DOCUMENTED)
        markdown = re.sub(rf"`({names})`", lambda m: f"[{m[0]}]({reference_page(m[1])})", markdown)
    return re.sub(r"\]\(\.\./(demos/[^)]+)\)", r"](\1.md)", markdown)


def listing(demo: Path) -> Iterator[str]:
    """The paragraphs of a demo's page."""
    text = demo.read_text(encoding="utf-8")
    if demo.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    else:
        cells = [("markdown", f"# {demo.name}"), ("code", text)]
    for kind, source in cells:
        yield f"```{LANGUAGES[demo.suffix]}\n{source.rstrip()}\n```" if kind == "code" else source
