SELECT
    session_user AS login,
    ARRAY(SELECT DISTINCT proname FROM pg_proc WHERE prokind = 'a') AS aggregates,
    -- The schemas in which every `=` is an extension's, such as that of citext.
    ARRAY(SELECT n.nspname
          FROM pg_operator o
          JOIN pg_namespace n ON n.oid = o.oprnamespace
          LEFT JOIN pg_depend d
                 ON d.classid = 'pg_operator'::regclass AND d.objid = o.oid AND d.deptype = 'e'
          WHERE o.oprname = '='
          GROUP BY n.nspname
          HAVING bool_and(d.objid IS NOT NULL OR o.oid < 16384)) AS plain_equality,
    -- Functions that can run without being named: behind an operator, a cast, a default.
    ARRAY(SELECT DISTINCT refobjid::int8
          FROM pg_depend
          WHERE refclassid = 'pg_proc'::regclass AND deptype = 'n'
            AND classid NOT IN ('pg_trigger'::regclass, 'pg_policy'::regclass, 'pg_rewrite'::regclass)
    ) AS called_unnamed,
    (SELECT coalesce(json_object_agg(ftrelid::int8, option_value), '{}')
     FROM pg_foreign_table, pg_options_to_table(ftoptions)
     WHERE option_name = 'table_name') AS remote_names,
    -- Behind a policy, only a leakproof condition can search an index.
    ARRAY(SELECT i.indexrelid::int8
          FROM pg_index i
          WHERE i.indrelid >= 16384
            AND (i.indclass::oid[] && ARRAY(
                     SELECT c.oid FROM pg_opclass c
                     WHERE (c.opcfamily, c.opcintype) NOT IN (
                         SELECT a.amopfamily, a.amoplefttype
                         FROM pg_amop a
                         JOIN pg_operator o ON o.oid = a.amopopr
                         JOIN pg_proc p ON p.oid = o.oprcode
                         WHERE p.proleakproof)
                       AND EXISTS (SELECT FROM pg_amop a
                                   WHERE a.amopfamily = c.opcfamily AND a.amoppurpose = 's'))
                 OR CASE WHEN i.indexprs IS NOT NULL THEN
                     i.indexprs::text ~ '\{COERCEVIAIO ' OR EXISTS (
                         SELECT FROM regexp_matches(i.indexprs::text, ':(?:op)?funcid (\d+)', 'g') m
                         WHERE NOT (SELECT proleakproof FROM pg_proc WHERE oid = m[1]::oid))
                    END)
    ) AS leaky_indexes
