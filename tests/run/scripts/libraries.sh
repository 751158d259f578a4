# Builds libraries and programs, and prints which ones get loaded. Run in an empty directory.
set -eu
mkdir -p scratch app/bin app/lib/deep first second "$HOME/host"
export TMPDIR=$PWD/scratch

# library FILE FUNCTION BODY FLAGS...
library() {
    echo "const char *inner(void), *middle(void); const char *$2(void) { return $3; }" |
        cc -shared -fPIC -xc - -xnone -o "$1" "${@:4}"
}
# program FILE FUNCTION FLAGS...
program() {
    echo "int puts(const char *); const char *$2(void); int main() { return puts($2()) < 0; }" |
        cc -xc - -xnone -o "$1" "${@:3}"
}
attempt() { "$@" 2>/dev/null || echo "status $?"; }

library app/lib/deep/libinner.so inner "\"$MARKER\""
library "$HOME/host/libinner.so" inner '"the host"'
library first/libinner.so inner '"first"'
library second/libinner.so inner '"second"'
library app/lib/libmiddle.so middle 'inner()' -Lfirst -linner -Wl,-rpath,'${ORIGIN}/deep'
library app/lib/libbare.so middle 'inner()' -Lfirst -linner

echo '$ORIGIN, from a program that has moved and is reached by a link'
program app/bin/tool middle -Lapp/lib -lmiddle -Wl,-rpath,'/absent:$ORIGIN/../lib'
mv app moved; ln -s moved/bin/tool link; ./link; env -i ./link; mv moved app

echo 'LD_LIBRARY_PATH comes in order, before DT_RUNPATH and after DT_RPATH'
LD_LIBRARY_PATH=$PWD/second:$PWD/first app/bin/tool
LD_LIBRARY_PATH=$HOME/host:$PWD/first app/bin/tool
LD_LIBRARY_PATH=absent:first:$HOME/host app/bin/tool
LD_LIBRARY_PATH=../host app/bin/tool
flags=(-Lapp/lib -lbare -Wl,-rpath-link,first,-rpath,'$ORIGIN/../lib:$ORIGIN/../../second')
program app/bin/old middle "${flags[@]}" -Wl,--disable-new-dtags
LD_LIBRARY_PATH=first app/bin/old

echo 'DT_RUNPATH is not inherited'
program app/bin/new middle "${flags[@]}" -Wl,--enable-new-dtags
attempt app/bin/new

echo 'A program of the host, LD_PRELOAD, and a library for another machine'
program "$HOME/host/tool" inner -Lfirst -linner -Wl,-rpath,"$PWD/first"
"$HOME/host/tool"
LD_PRELOAD=$PWD/second/libinner.so "$HOME/host/tool"
cp second/libinner.so scratch; printf '\1' | dd of=scratch/libinner.so bs=1 seek=4 conv=notrunc status=none
LD_LIBRARY_PATH=scratch "$HOME/host/tool"

echo '$ORIGIN in DT_NEEDED'
library scratch/named.so inner 0 -Wl,-soname,'$ORIGIN/libinner.so'
program first/near inner scratch/named.so; first/near
mkdir other; cp second/libinner.so other
for place in first other; do library $place/libnear.so middle 'inner()' scratch/named.so; done

echo dlopen
cp /bin/readlink app/bin; ln app/lib/libmiddle.so app/lib/second-name.so; echo text >text.so
app/bin/readlink /proc/self/exe /proc/self/cwd /proc/self/fd/3 /dev/fd/3 3<text.so
"$PYTHON" -P - <<'PYTHON'
import _ctypes, ctypes, os, shutil

def call(library, name):
    function = getattr(library, name)
    function.restype = ctypes.c_char_p
    return function()

print([call(ctypes.CDLL(f"./{place}/libnear.so"), "middle") for place in ("first", "other")])
middle = ctypes.CDLL(os.path.abspath("app/lib/libmiddle.so"))
print(call(middle, "middle"), ctypes.CDLL("./app/lib/second-name.so")._handle == middle._handle)
found = (ctypes.c_char_p * 4)()
ctypes.CDLL(None).dladdr(middle.inner, found)
print(found[0])
for source in ("first", "second"):
    shutil.copy(f"{source}/libinner.so", "plugin.so")
    plugin = ctypes.CDLL("./plugin.so")
    print(call(plugin, "inner"))
    _ctypes.dlclose(plugin._handle)
for path in ("./absent.so", "./first", "./text.so"):
    try:
        ctypes.CDLL(path)
    except OSError:
        print("refused", path)
os.closerange(3, 100)
own = [os.open("text.so", os.O_RDONLY) for _ in range(4)]
ctypes.CDLL("./plugin.so")
print([os.read(fd, 9) for fd in own])
PYTHON
rm -r "$HOME/host"
