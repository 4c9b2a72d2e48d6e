# What the official image does with PGDATA, POSTGRES_USER, POSTGRES_DB and POSTGRES_PASSWORD_FILE.
set -eu
if [[ ! -s $PGDATA/PG_VERSION ]]; then
    initdb --no-sync --encoding UTF8 --auth scram-sha-256 \
        --username "$POSTGRES_USER" --pwfile "$POSTGRES_PASSWORD_FILE"
    echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
    echo "CREATE DATABASE $POSTGRES_DB" | postgres --single postgres
fi
exec postgres -c listen_addresses='*' -c unix_socket_directories=/tmp -c jit=off
