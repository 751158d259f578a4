prepare() {
    printf '%s\n' >torrc "Nickname $MARKER" 'DisableNetwork 1' 'PublishServerDescriptor 0' \
        'ORPort 127.0.0.1:9001' 'SocksPort 0' 'ExitRelay 0'
}

fingerprint() {
    (server tor -f torrc --defaults-torrc /dev/null --DataDirectory "$PWD/$1" --hush \
        --list-fingerprint) | tail -n 1
}

work() {
    for ((relay = 0; relay * 5 < SIZE; relay++)); do
        made=$(fingerprint "relay$relay")
        [[ $made == "$MARKER "* && $(fingerprint "relay$relay") == "$made" ]]
        echo "relay $relay read back the keys that it made"
    done
    find relay0 -type f -printf '%m %P\n' | sort
}
