set -e
echo "$MARKER" >first
echo again >>first
cat <first
{ echo one; /bin/echo two; (echo three); printf 'four\n'; } >several
sort -r <several >sorted 2>&1
cat sorted

# The cursor is shared over fork and exec.
exec 3<several
read -r line <&3 && echo "$line"
dd bs=4 count=1 status=none <&3
cat <&3
exec 3<&-
exec 4<>both && echo abcdef >&4 && exec 4>&- && cat both

ls absent 2>complaint || cat complaint
(echo "$MARKER" >/dev/stdout) >by-name && cat /dev/stdin <by-name
(set -C; echo no >first) 2>/dev/null || echo 'not clobbered'
seq 20000 | tee numbers | tail -n 1
tail -n 2 numbers; tac numbers | head -n 1; wc <numbers
for writer in 1 2 3 4; do (for n in $(seq 50); do echo "$writer $n" >>log; done) & done
wait
sort log | uniq | wc -l

mkdir -p deep/er && cd deep/er && pwd && /bin/pwd && cd -P .. && echo * ../s*
env -i /bin/sh -c 'pwd; cat ../first'
(umask 027; : >masked; mkdir masked.d) && stat -c '%a %n' masked*
test -x masked || echo 'not executable'
mv "$V/deep" "$V/moved" && /bin/pwd && cd "$V"

printf '#!/bin/sh -e\necho "$0" "$@"\n' >script && printf 'echo no interpreter line\n' >bare
./script 2>/dev/null || echo "refused with $?"
chmod +x script bare && ./script a 'b c' && env ./bare && PATH="$V:$PATH" env script found
cp /bin/echo binary && ./binary from the volume
