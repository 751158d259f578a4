prepare() {
    inputs tree project $((SIZE * 100))
    ln -s "folder0/$MARKER-0.txt" project/symbolic
    ln "project/folder0/$MARKER-0.txt" project/hard
}

work() {
    tar --create --sort=name --mtime=@1000000000 --file project.tar project
    mkdir copy
    tar --extract --file project.tar --directory copy
    tar --compare --file project.tar --directory copy
    sha256sum project.tar
    digest_tree copy
}
