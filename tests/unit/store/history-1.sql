-- A history database in format 1. Every release must read it: never change this file.
-- Times count from 2026-01-05T00:00:00Z.
PRAGMA user_version = 1;
CREATE TABLE batches (start INTEGER NOT NULL, stop INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE tags (name TEXT NOT NULL UNIQUE, unit TEXT NOT NULL);
CREATE TABLE chunks (id INTEGER PRIMARY KEY, tag TEXT NOT NULL, tier INTEGER NOT NULL,
  start INTEGER NOT NULL, stop INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX chunks_by_tag ON chunks (tag, tier, start);
CREATE INDEX chunks_by_age ON chunks (tier, stop);
CREATE TABLE ageing (id INTEGER PRIMARY KEY, time INTEGER NOT NULL);
INSERT INTO tags VALUES ('solar.power', 'W'), ('battery.state', '');
INSERT INTO chunks VALUES
  -- A minute each of 100, 300, a gap, -12.5 and -12; and their roll-ups.
  (1, 'solar.power', 0, 1767571200000, 1767571500000, X'83A61DC80183A61D900380A61D84A61D01F90183A61D0A'),
  (2, 'solar.power', 2, 1767571200000, 1767571500000, X'0401F901839875EA308A2B'),
  (3, 'solar.power', 3, 1767571200000, 1767574800000, X'0401F901839875EA308A2B'),
  -- Only roll-ups are left of the two hours before: minimum 10, mean 15, maximum 30.
  (4, 'solar.power', 3, 1767564000000, 1767571200000, X'0B140328D21F'),
  -- Two minutes of one text, and three of another.
  (5, 'battery.state', 1, 1767571200000, 1767571500000,
    X'86CC3A69646C650086F2573D6368617267652C2022666173742200');
-- The sixth minute: fire.fault is false and then true, and solar.power is 1/3.
INSERT INTO batches VALUES (1767571500000, 1767571560000,
  X'666972652E6661756C740000000681D30E82D30E736F6C61722E706F776572005700000B85A61D555555555555D53F');
