set -e
list() { find "$1" \( -type d -printf '%M %p\n' \) -o -printf '%M %n %s %p %l\n' | sort; }

mkdir -p tree/a/b tree/empty
seq 300000 >tree/a/numbers
echo "$MARKER" >"tree/a/b/$MARKER"
printf x >"tree/$(printf 'odd \377\nname')"
ln tree/a/numbers tree/hard
ln -s a/b tree/relative; ln -s "$V/tree/a" tree/absolute; ln -s nowhere tree/dangling
ln -s loop loop; mkfifo tree/fifo; truncate -s 10M tree/sparse; chmod 640 tree/hard
touch -d @1000000000 tree/a/numbers
cp -a tree copy; cp --reflink=auto tree/hard clone; cmp clone tree/hard
list copy | cat -v
ls -l --time-style=+%s copy/a/numbers
cat tree/relative/* tree/absolute/b/* tree/relative/../../a/b/*
realpath tree/relative tree/absolute/b/.. .. ; readlink -f tree/dangling
cat loop 2>&1 || rmdir tree 2>&1 || mv tree tree/a 2>&1 || mkdir "$V" 2>&1 || true

mv copy moved; mv -n clone moved/hard; install -D -m 750 clone bin/tool; sed -i s/1/one/ bin/tool
head -n 2 bin/tool; stat -c '%a %F' bin/tool
sort -n -r -S 200K -T . -o reversed clone; head -n 1 reversed
split -n 3 clone part.; cat part.* | cksum; grep -rl "$MARKER" tree; diff -r tree/a moved/a
tar -czf tree.tgz tree; mkdir out; tar -xzf tree.tgz -C out; list out | cat -v
find tree -name numbers -execdir wc -l {} +
chmod -R go-rwx moved; list moved/a; rm -r moved out; test -f "$(mktemp -p .)"; rm tmp.*; ls

# To and from the host.
seq 5 >"$TMPDIR/file"; mv "$TMPDIR/file" taken; mv taken "$TMPDIR/back"; cat "$TMPDIR/back"
ln -s "$V/tree" "$TMPDIR/way-in"; echo through >"$TMPDIR/way-in/new"; cat tree/new
ln -s way-in/new "$TMPDIR/second"; cat "$TMPDIR/second"; realpath "$TMPDIR/second"
ln -s "$TMPDIR/back" way-out; cat way-out ../tmp/back
rm "$TMPDIR/back" "$TMPDIR/way-in" "$TMPDIR/second"
echo round >../secure/trip; cd ..; cat secure/trip tmp/../secure//./trip
