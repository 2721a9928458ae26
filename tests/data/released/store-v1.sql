-- A store as format 1 wrote it. Every later release must open it, so it never changes.
BEGIN TRANSACTION;
CREATE TABLE clinics (site TEXT PRIMARY KEY, present TEXT NOT NULL);
INSERT INTO "clinics" VALUES('a','{"clinic":{"name":"a","heard_s":1767225600,"silent":false,"mode":4,"reason":"The battery is low.","generator":null,"readings":{"battery_soc_pct":31.0},"critical_hours_left":null,"fuel_days_left":null,"run_hours":null,"alarms":[{"code":"fuel_low","severity":"warning","message":"Order diesel.","acknowledged":false}],"missing":1},"offline":false,"interval_s":60.0,"status":{"v":1,"online":true,"time":"2025-12-31T23:59:55Z","interval_s":60.0,"mode":4,"reason":"The battery is low.","readings":{"battery_soc_pct":50.0},"alarms":[{"code":"fuel_low","severity":"warning","message":"Order diesel.","acknowledged":false}]},"epoch":"e1","believed_s":1767225600.0,"received_s":1767225600}');
CREATE TABLE records (
        site TEXT NOT NULL,
        stream TEXT NOT NULL,
        epoch TEXT NOT NULL,
        seq INTEGER NOT NULL,
        time REAL NOT NULL,
        payload TEXT NOT NULL,
        received REAL NOT NULL,
        shown_at REAL,
        UNIQUE (site, stream, epoch, seq)
    );
INSERT INTO "records" VALUES('a','telemetry','e1',3,1767225600.0,'{"v": 1, "seq": 3, "time": "2026-01-01T00:00:00+00:00", "readings": {"battery_soc_pct": 31}, "epoch": "e1", "mode": 4, "alarms": ["fuel_low"]}',1767225600.0,1767225600.0);
INSERT INTO "records" VALUES('a','telemetry','e1',1,1767225480.0,'{"v": 1, "seq": 1, "time": "2025-12-31T23:58:00+00:00", "readings": {"battery_soc_pct": 50}, "epoch": "e1"}',1767225600.0,1767225480.0);
INSERT INTO "records" VALUES('a','event','e1',1,1767225600.0,'{"v": 1, "seq": 1, "time": "2026-01-01T00:00:00+00:00", "epoch": "e1", "code": "started"}',1767225600.0,1767225600.0);
CREATE TABLE runs (
        site TEXT, stream TEXT, epoch TEXT, first INTEGER, last INTEGER NOT NULL,
        PRIMARY KEY (site, stream, epoch, first)
    ) WITHOUT ROWID;
INSERT INTO "runs" VALUES('a','event','e1',1,1);
INSERT INTO "runs" VALUES('a','telemetry','e1',1,1);
INSERT INTO "runs" VALUES('a','telemetry','e1',3,3);
CREATE INDEX records_by_time ON records (site, stream, shown_at);
CREATE INDEX records_by_age ON records (received);
CREATE VIEW gaps AS SELECT * FROM (
        SELECT site, stream, epoch,
            lag(last, 1, 0) OVER (PARTITION BY site, stream, epoch ORDER BY first) + 1 AS first, first - 1 AS last
        FROM runs
    ) WHERE first <= last;
COMMIT;
PRAGMA user_version = 1;
