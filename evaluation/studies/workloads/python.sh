prepare() {
    inputs tree project $((SIZE * 20))
}

work() {
    "$PYTHON" -m evaluation.studies.everyday "$MARKER" "$SIZE"
}
