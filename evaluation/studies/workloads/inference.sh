prepare() {
    "$PYTHON" -m evaluation.studies.inference make "$MARKER" $((SIZE * 20))
}

work() {
    "$PYTHON" -m evaluation.studies.inference classify
}
