PRAGMA application_id = 1212501065;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE about (store_id TEXT NOT NULL);
INSERT INTO "about" VALUES('639079499224423a');
CREATE TABLE alarm (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
CREATE TABLE correction (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
CREATE TABLE cursor (output TEXT, stream TEXT, seq INTEGER NOT NULL, PRIMARY KEY (output, stream)) WITHOUT ROWID;
INSERT INTO "cursor" VALUES('estimator','record',5);
INSERT INTO "cursor" VALUES('mqtt','record',3);
CREATE TABLE day_total (day TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "day_total" VALUES('2026-06-01','{"start":1780290000,"end":1780376400,"site":{"latitude":31.07,"longitude":-103.66,"elevation":815.0},"until":1780329900,"daylight":15000,"spans":[[1780329600,1780329900]],"sums":{"model":{"main":[0.01815,0.01815,300]},"reddy":{"main":[0.02,0.02,300]}},"version":1}');
CREATE TABLE document (kind TEXT, key TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, key));
INSERT INTO "document" VALUES('recorder','open','{"store_id":"639079499224423a","after_seq":5,"record":{"time":1780329960,"seconds":60,"values":{"ghi":[240.0,240.0]},"channel_flags":{},"flags":[]},"revision":1,"stopped":1780329920}');
CREATE TABLE estimate (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
INSERT INTO "estimate" VALUES(1,1780329900,'{"time":1780329900,"seconds":300,"flags":[],"solar_zenith":38.81,"ghi":240.0,"ghi_source":"ghi","model":"learned","dni":6.5,"dhi":234.9,"dni_low":0.0,"dni_high":15.5,"clear_sky_ghi":766.4,"arrays":{"main":{"poa_global":217.8,"energy_today":0.01815,"energy_today_under_70":0.01815,"coverage_today":0.02}},"reddy":{"beam_horizontal":732.9,"case":3,"arrays":{"main":{"poa_global":240.0,"energy_today":0.02,"energy_today_under_70":0.02,"coverage_today":0.02}}}}',1);
CREATE TABLE event (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
CREATE TABLE history (time INTEGER PRIMARY KEY, seconds INTEGER NOT NULL, ghi REAL NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
INSERT INTO "history" VALUES(1780329900,300,240.0,1);
CREATE TABLE imported (seq INTEGER PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, body BLOB NOT NULL);
CREATE INDEX imported_span ON imported (end, start);
CREATE TABLE amendment (
        seq INTEGER PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, summarised INTEGER NOT NULL
    );
CREATE TABLE record (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0);
INSERT INTO "record" VALUES(1,1780329660,'{"time":1780329660,"seconds":60,"flags":[],"channels":{"ghi":[240.0,240.0,240.0,0.0,3,[],null]},"ghi_source":"ghi"}',1);
INSERT INTO "record" VALUES(2,1780329720,'{"time":1780329720,"seconds":60,"flags":[],"channels":{"ghi":[240.0,240.0,240.0,0.0,3,[],null]},"ghi_source":"ghi"}',1);
INSERT INTO "record" VALUES(3,1780329780,'{"time":1780329780,"seconds":60,"flags":[],"channels":{"ghi":[240.0,240.0,240.0,0.0,3,[],null]},"ghi_source":"ghi"}',1);
INSERT INTO "record" VALUES(4,1780329840,'{"time":1780329840,"seconds":60,"flags":[],"channels":{"ghi":[240.0,240.0,240.0,0.0,3,[],null]},"ghi_source":"ghi"}',1);
INSERT INTO "record" VALUES(5,1780329900,'{"time":1780329900,"seconds":60,"flags":[],"channels":{"ghi":[240.0,240.0,240.0,0.0,3,[],null]},"ghi_source":"ghi"}',1);
CREATE TABLE revision (
        seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, latitude REAL, longitude REAL, body TEXT NOT NULL
    );
INSERT INTO "revision" VALUES(1,1780329600,31.07,-103.66,'{"seq":0,"time":1780329600,"station":{"id":"test","latitude":31.07,"longitude":-103.66,"elevation":815.0,"timezone":"America/Chicago"},"timing":{"sample_seconds":20,"record_seconds":60,"estimate_seconds":300,"trust_clock":false},"channels":{"ghi":{"unit":"W/m2","kind":"mean"}},"tables":{"station":{"id":"test","latitude":31.07,"longitude":-103.66,"elevation":815.0,"timezone":"America/Chicago"},"timing":{"sample_seconds":20},"storage":"efb10770e6ca7133","bus":"ca8af40175034697","device":[{"name":"pyranometer","bus":"rs485","profile":"hukseflux-sr05","channels":{"ghi":"irradiance"}}],"array":[{"name":"main","tilt":31.07}]},"version":1}');
CREATE TABLE summary (day INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE INDEX record_time ON record (time);
CREATE INDEX estimate_time ON estimate (time);
CREATE INDEX alarm_time ON alarm (time);
CREATE INDEX event_time ON event (time);
COMMIT;
