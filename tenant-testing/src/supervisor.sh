# Owns one cluster. Runs the commands that arrive on standard input, answers each with its output
# and a status line, and cleans up when that input closes, as it does even if the test is killed.
pg_ctl() { "$PG_BIN/pg_ctl" -D "$home/data" -s -w "$@"; }
clean_up() {
    trap '' INT TERM HUP PIPE
    pg_ctl -m immediate stop >/dev/null 2>&1
    rm -rf "$home"
}

# TMPDIR may be closed to the user that root has handed over to.
home=$(mktemp -d "${TMPDIR:-/tmp}/tenant-pg.XXXXXX" 2>/dev/null || mktemp -d /tmp/tenant-pg.XXXXXX) || exit
trap clean_up EXIT
trap 'exit 1' INT TERM HUP PIPE

init() {
    echo "$1" >"$home/password"
    "$PG_BIN/initdb" -D "$home/data" -U postgres -A password --pwfile "$home/password" \
        -E UTF8 --locale C --no-sync >/dev/null || return
    cat >>"$home/data/postgresql.conf" <<CONF
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
dynamic_shared_memory_type = mmap
fsync = off
max_connections = 300
max_locks_per_transaction = 512
CONF
}
copy() { cp -Rp "$1" "$home/data" && touch "$home/data/standby.signal"; }
start() { pg_ctl -l "$home/log" -o "-p $1" start || { tail -n 5 "$home/log"; false; }; }
stop() { pg_ctl -m "$1" stop; }
folder() { echo "$home/data"; }

while read -r command argument; do
    "$command" "$argument" </dev/null 2>&1
    echo "status $?"
done
