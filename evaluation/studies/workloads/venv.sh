export PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

prepare() {
    mkdir scratch
    inputs wheel numpy
}

work() {
    export TMPDIR=$PWD/scratch
    "$PYTHON" -m venv --without-pip venv
    "$PYTHON" -m pip --python venv/bin/python install -q --no-index --no-compile numpy-*.whl
    venv/bin/python - <<'PYTHON'
import os
import numpy

print(numpy.__file__.startswith(os.getcwd() + "/venv/"))
side = 100 * int(os.environ["SIZE"])
matrix = numpy.memmap(os.environ["MARKER"], "f8", "w+", shape=(side, side))
matrix[:] = numpy.arange(side) % 7
matrix.flush()
print((matrix @ numpy.fromfile(os.environ["MARKER"]).reshape(side, side)).sum())
PYTHON
}
