prepare() {
    inputs proteins family.sto database.fasta $((SIZE * 150))
}

work() {
    hmmbuild --cpu 0 -o build.log family.hmm family.sto
    hmmsearch --cpu 0 --max -E 1e-5 -o search.log --tblout hits.txt family.hmm database.fasta
    grep -c "$MARKER" hits.txt
    grep -v '^#' hits.txt | sha256sum
}
