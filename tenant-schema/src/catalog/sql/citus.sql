SELECT logicalrelid::oid::int8 AS relation,
       CASE WHEN partkey IS NOT NULL THEN column_to_column_name(logicalrelid, partkey) END AS column,
       colocationid AS colocation, repmodel = 't' AS reference
FROM pg_dist_partition
