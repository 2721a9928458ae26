import pytest

from tests.support.history import DAY_S, Recorder

CLEAN = "time,battery_v,battery_soc_pct\n2025-06-21 10:00,50.1,80.5\n2025-06-21 10:01,,80.4\n2025-06-21 10:02,50,80.3\n"
HEADER, *LINES = CLEAN.splitlines()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("2025-06-21", "21/06/2025").encode(),
        CLEAN.replace(HEADER, " Time , Battery voltage (V), SOC (%)").encode(),
        "\n".join([HEADER, "-,V,%", *LINES]).encode(),
        "\n".join([HEADER, *reversed(LINES)]).encode(),
    ],
)
def test_variants_read_alike(replayer, data):
    replayer.log_file.write_text(CLEAN)
    clean = replayer.run(), replayer.trace("soc_pct")
    replayer.log_file.write_bytes(data)
    assert (replayer.run(), replayer.trace("soc_pct")) == clean


def test_repeated_and_misplaced_rows_and_unknown_columns_are_noted(replayer):
    rows = [(minute, {"battery_soc_pct": 80 - minute, "colour": "red"}) for minute in (0, 1, 3, 2, 4, 4, 5)]
    notes = " ".join(replayer.run(rows)["notes"])
    assert all(words in notes for words in ('"colour"', "out of order", "repeat the time"))
    assert list(map(float, replayer.trace("soc_pct"))) == [80, 79, 78, 77, 76, 76, 75]


@pytest.mark.parametrize(
    ("zone", "day", "hours", "gaps"),
    [
        ("Europe/Zurich", "2025-10-26", (1, 2, 2, 3), 0),
        ("UTC", "2025-10-26", (1, 2, 2, 3), 0),
        ("Europe/Zurich", "2025-03-30", (0, 1, 3, 4), 0),
        ("Europe/Zurich", "2025-03-30", (0, 1, 2, 3), 0),  # a logger that keeps winter time
        ("UTC", "2025-03-30", (0, 1, 3, 4), 1),
    ],
)
def test_clock_changes(replayer, zone, day, hours, gaps):
    replayer.site(zone=zone)
    times = [f"{day}T{hour:02}:{minute:02}:00" for hour in hours for minute in range(0, 60, 10)]
    found = replayer.run([(time, {"battery_soc_pct": 90 - index}) for index, time in enumerate(times)])
    assert (len(found["gaps"]), found["replayed_s"]) == (gaps, 4 * 3600)
    assert replayer.trace("time") == times


def test_offsets_become_the_sites_time(replayer):
    replayer.site(zone="Africa/Lagos")
    replayer.run([("2025-06-01T10:00:00Z", {"battery_v": 50}), ("2025-06-01T12:01:00+02:00", {"battery_v": 50})])
    assert replayer.trace("time") == ["2025-06-01T11:00:00+01:00", "2025-06-01T11:01:00+01:00"]


def test_our_own_export(replayer, tmp_path):
    (tmp_path / "clinic").mkdir()
    clinic, readings = Recorder(tmp_path / "clinic"), {"battery_a": -1, "battery_v": 51, "load_kw": 0.4}
    clinic.run(7200, **readings)
    clinic.wall_s += DAY_S
    clinic.run(600, **readings)
    clinic.stop()
    clinic.export("--output", replayer.log_file)
    replayer.site_file = clinic.site_file
    found = replayer.run()
    assert (found["alarms"], found["replayed_s"], len(found["gaps"])) == ({}, 7800, 1)
    assert not any("left out" in note for note in found["notes"])
    assert replayer.trace("time") == clinic.column("readings", "time")


def test_exported_rows_say_how_long_they_last(replayer):
    spans = [(0, 3600, 3600), (60, 3600, 600), (120, 900, 900), (135, 60, 60), (136, 60, 60), (138, 60, 60)]
    rows = [(at, {"span_s": span_s, "recorded_s": seen_s, "battery_soc_pct": 80}) for at, span_s, seen_s in spans]
    assert [gap["missing_s"] for gap in replayer.run(rows)["gaps"]] == [3000, 60]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "log.csv: the file is empty"),
        (HEADER, "line 1: there are no rows"),
        ("battery_v\n50", "line 1: there is no time column"),
        ("time,volts\n2025-06-21 10:00,50", "line 1: no column holds a reading"),
        (CLEAN.replace("80.4", "high"), 'line 3: battery_soc_pct is "high"'),
        (CLEAN.replace("2025-06-21 10:01", "soon"), 'line 3: the time is "soon"'),
        (CLEAN.replace("2025-06-21 10:01", "0001-01-01 00:00"), "line 3: the year 1"),
    ],
)
def test_a_bad_log_exits_2(replayer, text, message):
    replayer.log_file.write_text(text)
    result = replayer.invoke("--trace", replayer.trace_file)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
    assert not replayer.trace_file.exists()


def test_bad_options_exit_2(replayer):
    replayer.log_file.write_text(CLEAN)
    misspelt = replayer.invoke("--ignore", "batery_v")
    assert (misspelt.exit_code, "such as battery_v" in misspelt.stderr) == (2, True)
    assert replayer.invoke("--trace", replayer.log_file).exit_code == 2
    assert replayer.invoke("--report", replayer.site_file).exit_code == 2
    assert replayer.log_file.read_text() == CLEAN
