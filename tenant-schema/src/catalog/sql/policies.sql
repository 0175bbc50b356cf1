SELECT p.polrelid::int8 AS relation, p.oid::int8 AS oid, p.polname AS name, p.polcmd AS command,
       p.polpermissive AS permissive,
       CASE WHEN p.polroles <> '{0}' THEN
           ARRAY(SELECT pg_get_userbyid(r) FROM unnest(p.polroles) r ORDER BY 1)
       END AS roles,
       pg_get_expr(p.polqual, p.polrelid) AS using,
       pg_get_expr(p.polwithcheck, p.polrelid) AS check,
       d.description AS comment
FROM pg_policy p
LEFT JOIN pg_description d ON d.classoid = 'pg_policy'::regclass AND d.objoid = p.oid
WHERE hashoid(p.polrelid){part}
