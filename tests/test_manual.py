"""The manual agrees with the code, and with itself."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from scripts.generate_docs import MARKED, SECTIONS, regenerated
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
INDEX = ROOT / "docs/README.md"
TUTORIAL = ROOT / "docs/start/tutorial.md"

FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")
INLINE_CODE = re.compile(r"`[^`]+`")
TARGET = re.compile(r'\]\(([^)\s]+)\)|\b(?:src|href)="([^"]+)"')
BANNED = re.compile(
    r"\b(?:levers?|pleas?|mishaps?|afar|doubted|finals|foretell\w*|likeness|diary|diaries|couriers?|mains"
    r"|plain\s+rule)\b",
    re.IGNORECASE,
)
# The tutorial marks the commands whose output is the same on every run.
TESTED = re.compile(r"<!-- tested -->\n```console\n\$ ([^\n]+)\n(.*?)```", re.DOTALL)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return INLINE_CODE.sub("", INDENTED.sub("", FENCED.sub("", text_of(page))))


def links_of(page):
    """Yield each relative link as it is written, with its file and its anchor."""
    for found in TARGET.finditer(prose_of(page)):
        link = found[1] or found[2]
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def anchors_of(page):
    """Name the headings as GitHub does, which numbers the repeats."""
    anchors = set()
    for heading in re.findall(r"^#+ +(.+)", FENCED.sub("", text_of(page)), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", TARGET.sub("", heading).strip().lower()).replace(" ", "-")
        anchor, repeats = name, 0
        while anchor in anchors:
            repeats += 1
            anchor = f"{name}-{repeats}"
        anchors.add(anchor)
    return anchors


@every_page
def test_the_generated_parts_are_current(page):
    assert text_of(page) == regenerated(text_of(page)), "run make docs"


def test_every_generated_part_is_on_one_page():
    assert sorted(found[2] for page in PAGES for found in MARKED.finditer(text_of(page))) == sorted(SECTIONS)


@every_page
def test_every_link_resolves(page):
    broken = [
        link
        for link, file, anchor in links_of(page)
        if not file.exists() or (anchor and not (file.suffix == ".md" and anchor in anchors_of(file)))
    ]
    assert not broken


def test_every_page_is_in_the_index():
    listed = {file for _, file, _ in links_of(INDEX)}
    missing = [page for page in PAGES if page != INDEX and page.resolve() not in listed]
    assert not missing


@every_page
def test_no_page_uses_a_banned_word(page):
    used = BANNED.findall(TARGET.sub("", prose_of(page)))
    assert not used


def test_the_glossary_is_in_alphabetical_order():
    for table in text_of(ROOT / "docs/start/glossary.md").split("|---|---|\n")[1:]:
        terms = re.findall(r"^\| ([^|,]+)", table.split("\n\n")[0], re.MULTILINE)
        assert terms == sorted(terms, key=lambda term: re.sub(r"[\W_]", "", term.lower()))


def test_every_marked_step_of_the_tutorial_is_found():
    assert len(TESTED.findall(text_of(TUTORIAL))) == text_of(TUTORIAL).count("<!-- tested") > 0


@pytest.mark.parametrize(
    ("command", "shown"), [pytest.param(*step, id=step[0]) for step in TESTED.findall(text_of(TUTORIAL))]
)
def test_the_tutorial_shows_the_real_output(command, shown):
    # No variable of the caller's may colour or narrow the output.
    environment = {name: value for name, value in os.environ.items() if not re.search("COLOR|COLUMNS|TTY", name)}
    result = subprocess.run(
        [sys.executable, "-m", *shlex.split(command)],
        cwd=ROOT,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr
    printed = "".join(f"{line.rstrip()}\n" for line in result.stdout.splitlines())
    pattern = "".join(r"(?:.*\n)*" if line == "..." else f"{re.escape(line)}\n" for line in shown.splitlines())
    assert re.fullmatch(pattern, printed), f"the command now prints:\n{printed}"
