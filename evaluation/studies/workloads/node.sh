export npm_config_cache=$3/cache npm_config_offline=true npm_config_update_notifier=false
export npm_config_audit=false npm_config_fund=false npm_config_loglevel=error

prepare() {
    mkdir scratch app
    inputs tree counter/texts $((SIZE * 20))
    echo '{"name": "counter", "version": "1.0.0", "bin": "count.js"}' >counter/package.json
    cp "${BASH_SOURCE[0]%/*}/count.js" counter
    echo '{"scripts": {"start": "counter report"}}' >app/package.json
}

work() {
    export TMPDIR=$PWD/scratch
    npm pack ./counter
    cd app
    npm install ../counter-1.0.0.tgz >/dev/null
    npm --silent start
    digest_tree report
    npm uninstall counter >/dev/null
    find node_modules -name '*.txt' | wc -l
}
