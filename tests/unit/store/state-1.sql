-- A state database in format 1. Every release must read it: never change this file.
PRAGMA user_version = 1;
CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, UNIQUE (kind, key));
CREATE TABLE journal (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, entry TEXT NOT NULL);
CREATE TABLE alarm_log (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, entry TEXT NOT NULL);
INSERT INTO records VALUES ('setting', 'reserve', '30');
INSERT INTO journal VALUES
  (1, 1767571201000000, '{"kind":"write","tag":"battery.setpoint","value":1,"rule":"=night, \"cheap\"","inputs":{"solar.soc":12.4},"lost":[{"rule":"day","value":0,"priority":-1}],"outcome":"confirmed"}'),
  (2, 1767571202000000, '{"kind":"write","tag":"relay.pump","value":2}');
INSERT INTO alarm_log VALUES
  (1, 1767596400123000, '{"type":"alarm.raised","alarm":"fire.f01_ac_power_fail","severity":"critical","message":"F01 AC power fail"}'),
  (2, 1767682800000000, '{"type":"alarm.cleared","alarm":"solar.offline","severity":"warning","message":"no reply,\nsince 07:00"}');
