prepare() {
    "$PYTHON" -m studies.inference make "$MARKER" $((SIZE * 20))
}

work() {
    "$PYTHON" -m studies.inference classify
}
