prepare() {
    inputs text book.txt $((SIZE * 500))
}

work() {
    bzip2 --keep -9 book.txt
    bzip2 --decompress <book.txt.bz2 >copy.txt
    cmp book.txt copy.txt
    sha256sum book.txt.bz2
}
