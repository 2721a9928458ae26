import csv
import json
from datetime import datetime, timedelta

import pytest
from click.testing import CliRunner

from clinicgrid.main import main

PLANT = """
[site]
name = "test"
timezone = "{zone}"
[battery]
capacity_kwh = 19.2
[inverter]
rated_kw = 5
[generator]
rated_kw = 5
{more}
"""


class Replayer:
    """Writes a site file and a log, and runs the command on them."""

    def __init__(self, folder):
        self.site_file, self.log_file, self.trace_file = folder / "site.toml", folder / "log.csv", folder / "trace.csv"
        self.site()

    def site(self, more="", zone="UTC"):
        self.site_file.write_text(PLANT.format(more=more, zone=zone))

    def log(self, rows):
        """Each row is a time, or the minutes since 1 June 2025, and its readings."""
        names = list(dict.fromkeys(name for _, readings in rows for name in readings))
        lines = [["time", *names]]
        for time, readings in rows:
            text = time if isinstance(time, str) else (datetime(2025, 6, 1) + timedelta(minutes=time)).isoformat()
            lines.append([text, *(str(readings.get(name, "")) for name in names)])
        self.log_file.write_text("".join(",".join(line) + "\n" for line in lines))

    def invoke(self, *options):
        arguments = map(str, ("replay", self.site_file, self.log_file, *options))
        return CliRunner().invoke(main, list(arguments), catch_exceptions=False)

    def run(self, rows=None, *options):
        if rows:
            self.log(rows)
        result = self.invoke("--json", "--trace", self.trace_file, *options)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    def trace(self, column):
        return [row[column] for row in csv.DictReader(self.trace_file.read_text().splitlines())]


@pytest.fixture
def replayer(tmp_path):
    return Replayer(tmp_path)
