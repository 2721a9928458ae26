from contextlib import ExitStack

import pytest

from tests.support.rigs import Live, Rig


@pytest.fixture
def rig(tmp_path):
    """Make a hand-wound daemon and its mocks, with these edits to the site file."""
    with ExitStack() as stack:
        yield lambda *edits: Rig(tmp_path, stack, edits)


@pytest.fixture
def live(tmp_path):
    """The same, for a daemon that is a process in real time."""
    with ExitStack() as stack:
        yield lambda *edits: Live(tmp_path, stack, edits)
