
DECLARE
    lifted regclass[] := ARRAY(
        WITH RECURSIVE tree (id) AS (
            SELECT pg_catalog.unnest(tables)::oid
            UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = id)
        SELECT id FROM tree WHERE pg_catalog.row_security_active(id) ORDER BY id);
    target regclass;
    changed bigint;
BEGIN
    -- The lock that this takes lasts until commit, so no other session sees FORCE lifted.
    FOREACH target IN ARRAY lifted LOOP
        EXECUTE pg_catalog.format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', target);
    END LOOP;
    EXECUTE statement;
    GET DIAGNOSTICS changed = ROW_COUNT;
    -- A table with deferred checks pending cannot be altered.
    SET CONSTRAINTS ALL IMMEDIATE;
    FOREACH target IN ARRAY lifted LOOP
        EXECUTE pg_catalog.format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', target);
    END LOOP;
    RETURN changed;
END
