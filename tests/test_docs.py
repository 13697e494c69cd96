import doctest
import importlib
import re
from pathlib import Path

import msgspec
import pytest
import typer

from daemon.config import Config
from tests.released.command_line import command_names

ROOT = Path(__file__).parent.parent
COMMANDS = "daemon.cli.commands"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples_print_what_they_say(page):
    text = "\n".join(blocks(page, "pycon"))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(examples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_a_section_for_every_command():
    reference = (ROOT / "docs" / "commands.md").read_text()
    assert set(re.findall(r"^### `(.*)`", reference, re.MULTILINE)) == set(command_names())


def test_the_reference_has_every_flag_in_the_section_of_its_command():
    reference = (ROOT / "docs" / "commands.md").read_text()
    # The flags of a model are in `solve --help`, where each model lists its own.
    for name in set(command_names()) - {"solve"}:
        group = next(part for part in reference.split("\n## ") if f"### `{name}`" in part)
        shared, *sections = group.split("\n### ")
        text = shared + next(each for each in sections if each.startswith(f"`{name}`"))
        app = typer.Typer(add_completion=False)
        app.command()(importlib.import_module(f"{COMMANDS}.{name.replace('-', '_')}").command)
        options = {flag for each in typer.main.get_command(app).params for flag in each.opts}
        flags = {flag for flag in options if flag.startswith("--")}
        assert flags - set(re.findall(r"--[\w-]+", text)) == set(), name


def test_the_manual_names_every_key_of_the_config():
    manual = "\n".join(page.read_text() for page in PAGES)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`|^\w+ =", manual, re.MULTILINE))))
    sections = msgspec.json.schema(Config)["$defs"].values()
    keys = {key for section in sections for key in section["properties"]}
    assert {"interval_seconds", "probe_hz", "leaf"} <= keys
    assert keys - named == set()
