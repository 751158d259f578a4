work() {
    calls "$MARKER" $((SIZE * 20))
}
