PRAGMA application_id = 1836279148;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE methods (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, key TEXT NOT NULL, source TEXT, UNIQUE (kind, key)
);
INSERT INTO "methods" VALUES(1,'path','bomp','a0d84fbfdfa2e333');
INSERT INTO "methods" VALUES(2,'criterion','ebicr','372e7ce3866115c6');
CREATE TABLE results (
    scenario INTEGER NOT NULL REFERENCES scenarios, trial INTEGER NOT NULL,
    path INTEGER NOT NULL REFERENCES methods, criterion INTEGER NOT NULL REFERENCES methods,
    truth TEXT, blocks TEXT, on_path INTEGER, coef_error REAL,
    path_seconds REAL, criterion_seconds REAL, warnings TEXT, error TEXT,
    run INTEGER NOT NULL REFERENCES runs,
    PRIMARY KEY (scenario, trial, path, criterion)
) WITHOUT ROWID;
INSERT INTO "results" VALUES(1,0,1,2,'[1, 2]','[1, 2]',1,9.68457176877364322997e-01,2.69978569999693718273e-02,6.22036999970987380947e-04,'[]',NULL,1);
INSERT INTO "results" VALUES(1,1,1,2,'[9, 13]','[9]',0,0.691934773036357,4.97652000035486707929e-04,3.42209999985243484843e-04,'[]',NULL,1);
INSERT INTO "results" VALUES(2,0,1,2,'[0, 13]','[0, 13]',1,8.69119333550646827601e-02,9.49725999930706166196e-04,5.27506000025823595933e-04,'[]',NULL,1);
INSERT INTO "results" VALUES(2,1,1,2,'[10, 11]','[10, 11]',1,1.58289191976212773038e-01,7.31741000095098570454e-04,1.41204599992761359317e-03,'[]',NULL,1);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, started TEXT NOT NULL, study TEXT NOT NULL, versions TEXT NOT NULL
);
INSERT INTO "runs" VALUES(1,'2026-12-21T12:31:55+00:00','{"name": "", "seed": 5, "trials": 2, "max_blocks": 4, "min_blocks": 0, "scenarios": [{"key": "{\"block_size\":2,\"coefficients\":\"signs\",\"columns\":40,\"measurements\":30,\"responses\":2,\"snr_db\":-3.0,\"true_blocks\":2}", "values": {"measurements": 30, "columns": 40, "responses": 2, "block_size": 2, "true_blocks": 2, "snr_db": -3.0, "coefficients": "signs", "noise_correlation": 0.0, "design_correlation": 0.0, "design_file": null, "complex": false}}, {"key": "{\"block_size\":2,\"coefficients\":\"signs\",\"columns\":40,\"measurements\":30,\"responses\":2,\"snr_db\":3.0,\"true_blocks\":2}", "values": {"measurements": 30, "columns": 40, "responses": 2, "block_size": 2, "true_blocks": 2, "snr_db": 3.0, "coefficients": "signs", "noise_correlation": 0.0, "design_correlation": 0.0, "design_file": null, "complex": false}}], "methods": [{"kind": "path", "label": "bomp", "key": "bomp", "spec": "bomp:normalize=columns", "source": "a0d84fbfdfa2e333"}, {"kind": "criterion", "label": "ebicr", "key": "ebicr", "spec": "ebicr:total_blocks=none,zeta=1.0,baseline=centred", "source": "372e7ce3866115c6"}]}','{"msel": "0.1.0", "python": "3.11.7", "numpy": "1.26.4", "scipy": "1.17.1"}');
CREATE TABLE scenarios (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE);
INSERT INTO "scenarios" VALUES(1,'{"block_size":2,"coefficients":"signs","columns":40,"measurements":30,"responses":2,"snr_db":-3.0,"true_blocks":2}');
INSERT INTO "scenarios" VALUES(2,'{"block_size":2,"coefficients":"signs","columns":40,"measurements":30,"responses":2,"snr_db":3.0,"true_blocks":2}');
COMMIT;
