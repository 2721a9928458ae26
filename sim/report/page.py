"""A report as one self-contained HTML file. Each report's template extends base.html."""

import re
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from sim.report import words

_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|(?:kWh?|kg|[LVh])\b)")


def _unbroken(value: object) -> object:
    """Keep each number on the same line as its unit. Markup is no plain string, and passes as it is."""
    return _BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", value) if type(value) is str else value


_TEMPLATES = Environment(
    finalize=_unbroken,
    loader=PackageLoader("sim.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(number=words.number, rounded=words.rounded, percent=words.percent, duration=words.length)


def render(template: str, **context: object) -> str:
    return _TEMPLATES.get_template(template).render(version=version("clinicgrid"), **context)
