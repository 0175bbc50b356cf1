SELECT t.tgrelid::int8 AS relation, t.tgname AS name, pg_get_triggerdef(t.oid) AS definition,
       t.tgfoid::int8 AS function, t.tgenabled IN ('O', 'A') AS enabled, t.tgenabled AS firing,
       t.tgparentid <> 0 AS inherited,
       t.tgtype & 1 <> 0 AS for_each_row, t.tgtype & 2 <> 0 AS before,
       t.tgtype & 4 <> 0 AS on_insert, t.tgtype & 8 <> 0 AS on_delete,
       t.tgtype & 16 <> 0 AS on_update,
       d.description AS comment
FROM pg_trigger t
LEFT JOIN pg_description d ON d.classoid = 'pg_trigger'::regclass AND d.objoid = t.oid
WHERE NOT t.tgisinternal
