"""The docs describe today's product: their commands, code and settings run, and their links lead somewhere."""

import json
import re
import runpy
import shlex
import shutil
import tomllib

import pytest
import typer

from evsite_pipeline.cli import app
from evsite_pipeline.study.settings import Settings
from evsite_pipeline_tests.processes import query
from evsite_pipeline_tests.support import ROOT, SHARED
from evsite_pipeline_tests.town import write_town

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NEED_SERVERS = {"ui", "worker", "--cluster"}  # here they are only parsed; orchestration/ runs them
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def test_the_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "Run `make docs`."


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_leads_to_every_page():
    text = "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if not re.search(rf"[(/]{page.name}[)#]", text)] == []


def blocks(page):
    return re.findall(r"^```(sh|python|toml|sql|csv)(?: (\S+))?\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
@pytest.mark.usefixtures("known_steps")
def test_the_page_works_when_followed_from_the_top(page, cli, home, tmp_path, monkeypatch, request):
    """A block that names a file, as in ```toml city/study.toml, is added to that file. SQL reads the demo."""
    monkeypatch.chdir(tmp_path)
    text = "".join(code for *_, code in blocks(page))
    for name in set(re.findall(r"[ /]([\w-]+\.osm\.pbf)", text)):  # without the public data, a generated town stands in
        real = SHARED / "formats" / "roads" / name
        shutil.copyfile(real, name) if real.exists() else write_town(name)
    if "run demo" in text:
        shutil.copytree(request.getfixturevalue("demo_home") / "cache", home / "cache")
    variables = {}
    for language, file, code in blocks(page):
        if language == "python":
            exec(code, variables)
        elif language == "sql":
            assert query(request.getfixturevalue("demo_home"), code)
        elif file:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            with (tmp_path / file).open("a", encoding="utf-8") as appended:
                appended.write(f"{code}\n")
        elif language == "toml":
            Settings.model_validate({key: value for key, value in tomllib.loads(code).items() if key != "scenarios"})
        else:
            for line in code.replace("\\\n", "").splitlines():
                follow(shlex.split(line, comments=True), cli)


@pytest.mark.slow
def test_the_notebook_runs():
    variables = {}
    for cell in json.loads((ROOT / "docs" / "notebook.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), variables)
    assert len(variables["nearest"]["plan_sites"]) == 4


def follow(words, cli):
    if words[:1] == ["make"]:
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif words and words[0].endswith("evsite"):
        if NEED_SERVERS & set(words):
            typer.main.get_group(app).commands[words[1]].make_context(words[1], words[2:])
        else:
            answer = cli(*words[1:])
            assert answer.code == 0, (words, answer)
