SELECT current_setting('server_version_num')::int AS version,
       current_database() AS database,
       current_user AS role,
       EXISTS (SELECT FROM pg_extension WHERE extname = 'citus') AS citus
