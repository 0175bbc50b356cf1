SELECT nspname AS name,
       pg_get_userbyid(nspowner) AS owner,
       has_schema_privilege('public', oid, 'USAGE') AS public_usage,
       obj_description(oid, 'pg_namespace') AS comment
FROM pg_namespace
WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
ORDER BY nspname
