# shellcheck shell=bash disable=SC2154
# How each throwaway server is set up and started. Sourced by tests/servers, which sets $dir.
#
# For each NAME: install_NAME gets its programs, create_NAME makes its files and exports its
# variables, and start_NAME returns once it answers.

user=rowstream
password='p@ss/w:rd#%?'
credentials="$user:p%40ss%2Fw%3Ard%23%25%3F"

# The servers refuse to run as root.
unprivileged=(env)
if ((EUID == 0)); then
    unprivileged=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups)
fi

hand_over() {
    ((EUID != 0)) || chown -R nobody "$@"
}

# Below the range of outgoing connections, one of which could take the port during a restart.
free_port() {
    python3 - <<'PYTHON'
import random, socket
for port in random.sample(range(12000, 32000), 1000):
    try:
        socket.socket().bind(("127.0.0.1", port))
    except OSError:
        continue
    print(port)
    break
else:
    raise SystemExit("no free loopback port")
PYTHON
}

# logged NAME COMMAND...: shows the output only if the command fails.
logged() {
    local log=$dir/$1.log
    (cd "$dir" && "${@:2}") >>"$log" 2>&1 </dev/null || fail "setting up $1 failed:"$'\n'"$(tail -n 30 "$log")"
}

# launch NAME COMMAND...
launch() {
    local tied=()
    # Where it can, the kernel ends the server even if this script is killed outright.
    command -v setpriv >/dev/null && tied=(setpriv --pdeathsig KILL)
    (cd "$dir" && exec "${unprivileged[@]}" ${tied[@]+"${tied[@]}"} "${@:2}") >>"$dir/$1.log" 2>&1 </dev/null &
    echo $! >"$dir/$1.running"
}

# await NAME PROBE...
await() {
    local deadline=$((SECONDS + 120))
    until "${@:2}" >/dev/null 2>&1 </dev/null; do
        if ((SECONDS > deadline)) || ! kill -0 "$(<"$dir/$1.running")" 2>/dev/null; then
            fail "$1 did not start:"$'\n'"$(tail -n 30 "$dir/$1.log")"
        fi
        sleep 0.1
    done
}

# signal NAME SIGNAL: returns once the server has gone.
signal() {
    [[ -e $dir/$1.running ]] || return 0
    local pid
    pid=$(<"$dir/$1.running")
    { kill "-$2" "$pid" && wait "$pid"; } 2>/dev/null || true
    rm "$dir/$1.running"
}

# A shutdown in good order, which ends every session without waiting for it.
stop() {
    case $1 in
        postgres) signal postgres INT ;;
        *) signal "$1" TERM ;;
    esac
}

create_certificate() {
    [[ ! -e $dir/ca.pem ]] || return 0
    local key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)
    printf '%s\n' subjectAltName=DNS:localhost basicConstraints=CA:FALSE extendedKeyUsage=serverAuth >"$dir/server.ext"
    logged tls openssl req -x509 "${key[@]}" -days 30 -subj '/CN=rowstream test CA' -keyout ca.key -out ca.pem
    logged tls openssl req "${key[@]}" -subj /CN=localhost -keyout server.key -out server.csr
    logged tls openssl x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -days 30 \
        -extfile server.ext -out server.pem
    chmod 600 "$dir/server.key"
    hand_over "$dir"
    export ROWSTREAM_TEST_CA=$dir/ca.pem
}

install_postgres() {
    local programs='' version=${ROWSTREAM_TEST_POSTGRES_VERSION:-}
    install_missing locales
    if [[ -n $version ]]; then
        use_conda_forge "postgresql-$version" "postgresql=$version" pgvector
        export ROWSTREAM_TEST_PGVECTOR=installed
    else
        install_missing postgresql
    fi
    postgres_programs=$programs
}

# The server finds its locales here, so that the system's own stay as they are.
create_locales() {
    local name
    mkdir "$dir/locales"
    for name in de_DE is_IS; do
        logged locales localedef --inputfile "$name" --charmap UTF-8 "$dir/locales/$name.UTF-8"
    done
    export ROWSTREAM_TEST_LOCALES='de_DE.UTF-8 is_IS.UTF-8'
}

create_postgres() {
    create_certificate
    [[ -z ${with_locales:-} ]] || create_locales
    postgres_port=$(free_port)
    echo "$password" >"$dir/password"
    hand_over "$dir/password"
    logged postgres "${unprivileged[@]}" "${postgres_programs}initdb" --pgdata postgres --no-sync --encoding UTF8 --locale C \
        --username "$user" --pwfile password --auth scram-sha-256
    cat >>"$dir/postgres/postgresql.conf" <<CONF
listen_addresses = '127.0.0.1'
port = $postgres_port
unix_socket_directories = '$dir'
max_connections = 400
timezone = 'Asia/Kolkata'
ssl = on
ssl_cert_file = '$dir/server.pem'
ssl_key_file = '$dir/server.key'
shared_buffers = 512MB
dynamic_shared_memory_type = mmap
fsync = off
full_page_writes = off
wal_level = minimal
max_wal_senders = 0
CONF
    export ROWSTREAM_TEST_POSTGRES=postgres://$credentials@127.0.0.1:$postgres_port/postgres
    export ROWSTREAM_TEST_POSTGRES_SOCKET=$dir
    export ROWSTREAM_TEST_PSQL=${postgres_programs}psql
}

start_postgres() {
    launch postgres env LOCPATH="$dir/locales" "${postgres_programs}postgres" -D postgres
    await postgres postgres_answers "$postgres_port"
}

# postgres_answers PORT
postgres_answers() {
    "${postgres_programs}pg_isready" --host 127.0.0.1 --port "$1" --username "$user" --dbname postgres
}

install_mysql() {
    local programs='' version=${ROWSTREAM_TEST_MYSQL_VERSION:-}
    if [[ -n $version ]]; then
        use_conda_forge "mysql-$version" "mysql-server=$version" "mysql-client=$version"
        mysqld=${programs}mysqld mysqladmin=${programs}mysqladmin mysql_client=${programs}mysql
    else
        install_missing mariadb-server
        mysqld=mariadbd mysqladmin=mariadb-admin mysql_client=mariadb
    fi
}

create_mysql() {
    create_certificate
    local port
    port=$(free_port)
    # A starting MariaDB deletes the temporary tables it finds, so servers cannot share a tmpdir.
    mkdir "$dir/mysql-tmp"
    cat >"$dir/mysql.cnf" <<CONF
[mysqld]
datadir = $dir/mysql
tmpdir = $dir/mysql-tmp
bind-address = 127.0.0.1
port = $port
socket = $dir/mysql.sock
skip-name-resolve
max-connections = 400
max-allowed-packet = 64M
character-set-server = utf8mb4
default-time-zone = +05:30
ssl-ca = $dir/ca.pem
ssl-cert = $dir/server.pem
ssl-key = $dir/server.key
innodb-buffer-pool-size = 512M
innodb-flush-log-at-trx-commit = 2
innodb-flush-method = nosync
innodb-doublewrite = 0
local-infile = 1
CONF
    cat >"$dir/mysql.sql" <<SQL
CREATE USER IF NOT EXISTS '$user'@'%' IDENTIFIED BY '$password';
GRANT ALL ON *.* TO '$user'@'%' WITH GRANT OPTION;
SQL
    hand_over "$dir"/mysql*
    if [[ $mysqld == mariadbd ]]; then
        echo debug-no-sync >>"$dir/mysql.cnf"
        logged mysql "${unprivileged[@]}" mariadb-install-db --defaults-file="$dir/mysql.cnf" --skip-test-db --skip-name-resolve
    else
        printf '%s\n' 'mysqlx = off' skip-log-bin 'innodb-use-native-aio = 0' >>"$dir/mysql.cnf"
        logged mysql "${unprivileged[@]}" "$mysqld" --defaults-file="$dir/mysql.cnf" --initialize-insecure
    fi
    export ROWSTREAM_TEST_MYSQL=mysql://$credentials@127.0.0.1:$port/mysql
    export ROWSTREAM_TEST_MYSQL_SOCKET=$dir/mysql.sock
    export ROWSTREAM_TEST_MYSQL_CLIENT=$mysql_client
}

start_mysql() {
    launch mysql "$mysqld" --defaults-file="$dir/mysql.cnf" --init-file="$dir/mysql.sql"
    await mysql "$mysqladmin" --no-defaults --socket="$dir/mysql.sock" --user="$user" --password="$password" status
}

install_pgbouncer() {
    install_missing pgbouncer
}

create_pgbouncer() {
    pgbouncer_port=$(free_port)
    echo "\"$user\" \"$password\"" >"$dir/pgbouncer.users"
    cat >"$dir/pgbouncer.ini" <<CONF
[databases]
* = host=127.0.0.1 port=$postgres_port

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = $pgbouncer_port
unix_socket_dir =
auth_type = scram-sha-256
auth_file = $dir/pgbouncer.users
pool_mode = transaction
default_pool_size = 4
max_client_conn = 400
CONF
    hand_over "$dir"/pgbouncer*
    export ROWSTREAM_TEST_PGBOUNCER=postgres://$credentials@127.0.0.1:$pgbouncer_port/postgres
}

start_pgbouncer() {
    launch pgbouncer pgbouncer pgbouncer.ini
    await pgbouncer postgres_answers "$pgbouncer_port"
}
