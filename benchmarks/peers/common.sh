# Sourced by each peer's script, which sets `ports`, how many it uses, and is given DIR and PORT.
# Leaves them in `dir` and `port`, with DIR as the working directory.
set -euo pipefail
[ $# = 2 ] || { echo "usage: $0 DIR PORT" >&2; exit 2; }
export AWS_ACCESS_KEY_ID=${AWS_ACCESS_KEY_ID:-test:tester}
export AWS_SECRET_ACCESS_KEY=${AWS_SECRET_ACCESS_KEY:-testing} AWS_EC2_METADATA_DISABLED=true
dir=$(realpath -m "$1") port=$2
python3 - "$port" "$ports" <<'PY'
import socket, sys
first, count = map(int, sys.argv[1:])
for port in range(first, first + count):
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        sys.exit(error)
PY
mkdir -p "$dir/log"
cd "$dir"

# Newest first: SeaweedFS's filer never exits if the volume servers go before it.
# A Swift server leads a process group that holds its workers.
stop() {
    trap '' TERM INT
    for pid in $(jobs -p | tac); do
        kill -- "$pid" "-$pid" || true
        timeout 2 tail -s 0.1 --pid="$pid" -f /dev/null || kill -KILL -- "$pid" "-$pid" || true
    done 2>/dev/null
    wait 2>/dev/null
}
trap stop EXIT
trap 'exit 0' TERM INT

await_ports() { # first and last offset
    for p in $(seq $((port + $1)) $((port + $2))); do
        until (: <>/dev/tcp/127.0.0.1/"$p") 2>/dev/null; do
            ((SECONDS < 90)) || { echo "nothing on port $p; see $dir/log" >&2; exit 1; }
            sleep 0.1
        done
    done
}

serve() {
    echo ready
    wait -n || true
    echo "a server exited; see $dir/log" >&2
    exit 1
}
