SELECT p.oid::int8 AS oid, n.nspname AS schema, p.proname AS name,
       pg_get_function_identity_arguments(p.oid) AS arguments,
       ARRAY(SELECT coalesce(a.name, '')
             FROM unnest(p.proargnames, coalesce(p.proargmodes, array_fill('i'::"char", ARRAY[p.pronargs::int])))
                  AS a (name, mode)
             WHERE a.mode IN ('i', 'b', 'v')) AS argument_names,
       p.pronargdefaults AS defaults,
       pg_get_function_result(p.oid) AS returns,
       pg_get_userbyid(p.proowner) AS owner, l.lanname AS language, p.provolatile AS volatility,
       p.prosecdef AS security_definer, p.proleakproof AS leakproof, p.proisstrict AS strict,
       p.proparallel = 's' AS parallel_safe,
       has_function_privilege('public', p.oid, 'EXECUTE') AS public_execute,
       coalesce(p.proconfig, '{}') AS settings,
       coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) AS source,
       CASE WHEN e.oid IS NULL THEN pg_get_functiondef(p.oid) END AS definition,
       e.extname AS extension
FROM pg_proc p
JOIN pg_namespace n ON n.oid = p.pronamespace
JOIN pg_language l ON l.oid = p.prolang
LEFT JOIN pg_depend m ON m.classid = 'pg_proc'::regclass AND m.objid = p.oid AND m.deptype = 'e'
LEFT JOIN pg_extension e ON e.oid = m.refobjid
WHERE p.prokind IN ('f', 'p') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
