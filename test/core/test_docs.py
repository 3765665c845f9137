"""The docs' examples run, and their references are complete."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, examples, save_example

import stl_mpc_core
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_core.world.files.schema import json_schema

INSIDE = ROOT / "stl_mpc_core" / "README.md"
PAGES = [ROOT / "README.md", INSIDE, *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = re.compile(r"^(```python|stl-mpc )", re.MULTILINE)


def text_of(*names):
    return "".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)


def without_figures(text):
    return " ".join(re.sub(r"\d+\.\d+", "#", text).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, stl_mpc):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(BUNDLED / "maps", tmp_path, dirs_exist_ok=True)  # as the tutorial does
    printed = ""
    for language, code in examples(page):
        if language == "yaml":
            save_example(code, tmp_path)
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
            assert done.returncode == 0 and "False" not in done.stdout, done.stderr
        elif language == "text":
            for line in set(code.splitlines()) - {"..."}:
                assert without_figures(line) in without_figures(printed)
        for command, expected in re.findall(
            r"^stl-mpc (.*?)(?:# exits (\d))?$", code, re.MULTILINE
        ):
            exit_code, printed = stl_mpc(*shlex.split(command, comments=True))
            assert exit_code == int(expected or 0), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w ]", "", h).replace(" ", "-") for h in headings]


def keys_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", {})
        yield from schema.get("enum", [])
    for below in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(below, dict | list):
            yield from keys_in(below)


def quoted_words(text):
    text = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", text))))


def test_every_key_scenario_and_public_name_is_documented():
    wanted = {*keys_in(json_schema()), *(path.stem for path in BUNDLED.glob("*.yaml"))}
    assert wanted - quoted_words(text_of("scenario", "ros")) == set()
    assert set(stl_mpc_core.__all__) - quoted_words(text_of("python")) == set()


def test_the_map_from_the_paper_names_code_that_exists():
    places = re.findall(
        r"`([\w/]+\.py)`: `([\w.]+)`", text_of("method") + INSIDE.read_text("utf-8")
    )
    assert len(places) > 15
    for file, name in places:
        source = (BUNDLED.parent / file).read_text(encoding="utf-8")
        for part in name.split("."):
            assert re.search(rf"(class|def) {part}\b", source), (file, name)
