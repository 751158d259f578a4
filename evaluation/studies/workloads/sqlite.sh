journal_mode=delete

prepare() {
    sqlite3 notes.db "pragma journal_mode = $journal_mode" \
        'create table notes (writer, batch, number, text); create index by_text on notes (text)'
}

write_as() {
    for ((batch = 0; batch < SIZE * 3; batch++)); do
        echo "begin immediate; insert into notes select '$1', $batch, value,
            '$MARKER ' || hex(sha3('$1 $batch ' || value)) from generate_series(1, 100); commit;"
    done | sqlite3 -bail -cmd '.timeout 300000' notes.db
}

work() {
    write_as first &
    write_as second
    wait $!
    sqlite3 notes.db 'pragma journal_mode' 'pragma integrity_check' \
        'select writer, count(*), sum(number), min(text) from notes group by writer'
}
