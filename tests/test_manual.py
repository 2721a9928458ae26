"""The manual agrees with the code, and with itself."""

import pytest

from scripts.generate_docs import MARKED, SECTIONS, regenerated
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_generated_parts_are_current(page):
    assert text_of(page) == regenerated(text_of(page)), "run make docs"


def test_every_generated_part_is_on_one_page():
    assert sorted(found[2] for page in PAGES for found in MARKED.finditer(text_of(page))) == sorted(SECTIONS)
