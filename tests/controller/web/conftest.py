import shutil
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import pytest

from controller.web.clinic import create_app
from tests.controller.web.standins import PIN, ListedHistory, chromium
from tests.support.rigs import Rig

WITH_PIN = "[web]", '[web]\npin_file = "pin"'


class Paged(Rig):
    """A hand-wound daemon with its page. It ticks by itself only while a command waits."""

    def open(self, history=None):
        self.start()
        self.run(1)
        self.commands, self._execute = [], self.daemon.execute
        self.daemon.execute = self._wind_through
        self.app = create_app(self.daemon, self.installation, history or ListedHistory())
        self.client = self.app.test_client()
        return self

    def _wind_through(self, command):
        self.commands.append(command)
        with ThreadPoolExecutor() as pool:
            answer = pool.submit(self._execute, command)
            while wait([answer], 0.01).not_done:
                self.run(0)
        return answer.result()


@pytest.fixture
def paged(tmp_path):
    def make(*edits, pin=PIN, history=None):
        (tmp_path / "pin").write_text(f"{pin}\n")
        return Paged(tmp_path, stack, [*edits, WITH_PIN] if pin else edits).open(history)

    with ExitStack() as stack:
        yield make


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    with chromium() as browser:
        yield browser
