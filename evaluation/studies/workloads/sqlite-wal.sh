source "${BASH_SOURCE[0]%/*}/sqlite.sh"
journal_mode=wal
