    FOR change IN
        WITH moved (id) AS (
            SELECT name::regclass::oid FROM pg_catalog.unnest(moving) AS name
            UNION SELECT relid FROM pg_catalog.unnest(moving) AS name, pg_catalog.pg_partition_tree(name::regclass)
        ), keys AS (
            SELECT * FROM pg_catalog.pg_constraint WHERE contype = 'f'
                AND (conrelid IN (TABLE moved) OR confrelid IN (TABLE moved))
        )
        SELECT 1 AS turn,
            pg_catalog.format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', oid::regclass) AS away,
            pg_catalog.format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', oid::regclass) AS back
        FROM pg_catalog.pg_class WHERE relforcerowsecurity
            AND oid IN (TABLE moved UNION SELECT conrelid FROM keys UNION SELECT confrelid FROM keys)
        UNION ALL
        SELECT 2, pg_catalog.format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
            pg_catalog.format('ALTER TABLE %1$s ADD CONSTRAINT %2$I %3$s', conrelid::regclass, conname,
                pg_catalog.pg_get_constraintdef(oid))
        FROM keys WHERE conparentid = 0
        ORDER BY 1, 2
    LOOP
        EXECUTE change.away;
        afterwards := change.back || afterwards;
    END LOOP;
