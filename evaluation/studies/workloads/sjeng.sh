prepare() {
    printf '%s id "'"$MARKER"'";\n' >positions.epd \
        'r1bqkb1r/pppp1ppp/2n2n2/4p3/2B1P3/5N2/PPPP1PPP/RNBQK2R w KQkq - bm Ng5;' \
        'rnbqkb1r/ppp2ppp/4pn2/3p4/2PP4/2N5/PP2PPPP/R1BQKBNR w KQkq - bm Bg5;' \
        'rnbqkb1r/1p2pppp/p2p1n2/8/3NP3/2N5/PPP2PPP/R1BQKB1R w KQkq - bm Be3;'
    # Debian's sjeng keeps what it learns in the home directory that the user database gives.
    echo "player:x:$(id -u):$(id -g)::$PWD:/bin/sh" >passwd
    echo "players:x:$(id -g):" >group
}

work() {
    # Any input interrupts a search, so `quit` has to wait for the last result.
    coproc ENGINE {
        NSS_WRAPPER_PASSWD=passwd NSS_WRAPPER_GROUP=group \
            LD_PRELOAD="${LD_PRELOAD:-} libnss_wrapper.so" exec sjeng
    }
    local line engine=$ENGINE_PID
    printf 'sd %d\ntest\npositions.epd\n10000\n' $((SIZE < 10 ? 5 : 8)) >&"${ENGINE[1]}"
    while read -r line && echo "$line" && [[ $line != Solved:*/3 ]]; do
        :
    done <&"${ENGINE[0]}" >transcript.txt
    echo quit >&"${ENGINE[1]}"
    wait "$engine"
    grep -E '^(Nodes|Solved):' transcript.txt
    ls .sjeng
}
