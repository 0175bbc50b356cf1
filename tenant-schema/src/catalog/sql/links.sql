SELECT inhrelid::int8 AS relation, inhparent::int8 AS target, true AS inherits FROM pg_inherits
UNION
SELECT r.ev_class::int8, d.refobjid::int8, false
FROM pg_rewrite r
JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
WHERE r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass AND d.refobjid <> r.ev_class
  AND r.ev_class >= 16384
