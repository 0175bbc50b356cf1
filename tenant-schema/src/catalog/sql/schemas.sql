SELECT nspname AS name, has_schema_privilege('public', oid, 'USAGE') AS public_usage
FROM pg_namespace
WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
ORDER BY nspname
