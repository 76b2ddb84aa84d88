CREATE TABLE a (id INTEGER PRIMARY KEY, at INT, note TEXT DEFAULT 'x');
INSERT INTO a (id, at) VALUES (1, 10), (2, 20), (3, 30);
CREATE TABLE b (code TEXT NOT NULL PRIMARY KEY, at TEXT, note TEXT DEFAULT 'x');
CREATE INDEX by_at ON b (at);
INSERT INTO b (code, at) VALUES ('p', '2024-01-01'), ('q', '2024-01-02'), ('r', '2024-01-02');
