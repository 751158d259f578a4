# Runs one function of a workload in a directory: phase.sh WORKLOAD prepare|work DIRECTORY
# The last word on standard error is how many microseconds that took.
# A workload may use $MARKER, $SIZE, $PYTHON and $SERVERS, and prints nothing that varies.
set -euo pipefail
umask 022

prepare() { :; }

inputs() { "$PYTHON" -m evaluation.studies.inputs "$@"; }

# A program that was unpacked, not installed.
server() {
    LD_LIBRARY_PATH=$(printf '%s:' "$SERVERS"/{usr/,}lib/*-linux-gnu)/nonexistent \
        exec "$SERVERS/usr/bin/$1" "${@:2}"
}

digest_tree() { (cd "$1" && find . -type f -print0 | sort -z | xargs -0 sha256sum | sha256sum); }

source "$1"
cd "$3"
start=${EPOCHREALTIME/./}
"$2"
echo " $((${EPOCHREALTIME/./} - start))" >&2
