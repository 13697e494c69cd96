PRAGMA auto_vacuum = FULL;
PRAGMA application_id = 1279544409;
PRAGMA user_version = 1;
CREATE TABLE changes (
    ts REAL NOT NULL, kind TEXT NOT NULL, node TEXT NOT NULL, link TEXT,
    "before", "after", reason TEXT NOT NULL
);
CREATE INDEX by_time ON changes (ts);
INSERT INTO changes VALUES (1800000000, 'router_cost', 'a', 'eth0', 10, 35, 'eth0: OSPF cost 10 to 35.');
INSERT INTO changes VALUES (1800000005, 'route', 'a', NULL, 'a -> b', NULL, 'The route is lost.');
