prepare() {
    inputs tree site $((SIZE * 10))
}

work() {
    port=$("$PYTHON" -m evaluation.studies.client port)
    printf '%s\n' >h2o.conf "listen: {host: 127.0.0.1, port: $port}" 'num-threads: 4' \
        'access-log: access.log' 'error-log: error.log' \
        'hosts: {default: {paths: {/: {file.dir: site}}}}'
    ((EUID != 0)) || echo 'user: root' >>h2o.conf # or it would become nobody
    H2O_ROOT=$SERVERS/usr server h2o --conf h2o.conf &
    h2o=$!
    trap 'kill $h2o' EXIT
    find site -type f -printf '%P\n' | sort | "$PYTHON" -m evaluation.studies.client fetch "$port"
    trap - EXIT
    kill $h2o
    wait $h2o
    grep -c '" 200 ' access.log
}
