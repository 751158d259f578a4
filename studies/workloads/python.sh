prepare() {
    inputs tree project $((SIZE * 20))
}

work() {
    "$PYTHON" -m studies.everyday "$MARKER" "$SIZE"
}
