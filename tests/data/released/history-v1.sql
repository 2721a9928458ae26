-- A history file of format 1. Every later release must open it, so never change it.
PRAGMA user_version = 1;
CREATE TABLE readings (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL, span_s REAL NOT NULL, recorded_s REAL NOT NULL, synchronised INTEGER NOT NULL,
    pv_kw REAL, wind_kw REAL, generator_kw REAL, grid_kw REAL, load_kw REAL,
    battery_v REAL, battery_a REAL, battery_soc_pct REAL, battery_temp_c REAL, fuel_pct REAL,
    fridge_temp_c REAL, fridge_min_c REAL, fridge_max_c REAL, mode INTEGER
);
CREATE INDEX readings_by_time ON readings (time_s);
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL, code TEXT NOT NULL, message TEXT NOT NULL, synchronised INTEGER NOT NULL
);
CREATE TABLE energy (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL, synchronised INTEGER NOT NULL, flow TEXT NOT NULL, kwh REAL NOT NULL, known_s REAL NOT NULL,
    UNIQUE (day, synchronised, flow)
);
INSERT INTO readings VALUES (1, 1767225600, 60, 60, 1, 0.5, NULL, 0, NULL, 1.25, 49, -17, 61, 25, 80, 4.5, 4.4, 4.6, 3);
INSERT INTO events VALUES (1, 1767225630, 'command', 'Told ack at the clinic.', 0);
INSERT INTO energy VALUES (1, '2026-01-01', 1, 'load', 1.5, 3600);
