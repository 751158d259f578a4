"""Round trips through the libraries that use fsspec."""

import zipfile
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy
import pandas
import pyarrow
import pyarrow.dataset
import pytest
import xarray
import zarr


def table(seed):
    numbers = numpy.random.default_rng(seed).integers(1 << 40, size=5000)
    return pandas.DataFrame({"n": numbers, "part": numbers % 3, "text": "marker-text"})


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.csv.gz", "t.feather"])
def test_pandas_from_several_threads(options, site, name):
    kind = name.split(".")[1]

    def round_trip(seed):
        url = f"besfs://tables/{seed}/{name}"
        extra = {"index": False} if kind == "csv" else {}
        getattr(table(seed), f"to_{kind}")(url, storage_options=options, **extra)
        return getattr(pandas, f"read_{kind}")(url, storage_options=options)

    with ThreadPoolExecutor(4) as pool:
        for seed, frame in enumerate(pool.map(round_trip, range(8))):
            pandas.testing.assert_frame_equal(frame, table(seed))
    fsspec.filesystem("besfs", **options).close()
    with site.open() as volume:
        assert len(volume.os.listdir("/tables")) == 8
    assert not any(b"marker" in file.read_bytes() for file in site.store.iterdir())


def test_a_partitioned_pyarrow_dataset(fs, options):
    written = pyarrow.Table.from_pandas(table(0))
    where = {"filesystem": fs, "format": "parquet"}
    pyarrow.dataset.write_dataset(
        written, "/set", partitioning=["part"], partitioning_flavor="hive", **where
    )
    assert fs.ls("/set", detail=False) == [f"/set/part={part}" for part in range(3)]
    read = pyarrow.dataset.dataset("/set", partitioning="hive", **where).to_table()
    assert read.sort_by("n").to_pydict() == written.sort_by("n").to_pydict()
    assert len(pandas.read_parquet("besfs://set", storage_options=options)) == 5000


def test_a_mapper(options):
    mapper = fsspec.get_mapper("besfs://map", **options)
    mapper.update({"a/b": b"1", "c": b"2"})
    del mapper["c"]
    assert dict(mapper) == {"a/b": b"1"}
    assert mapper.getitems(["a/b", "c"], on_error="omit") == {"a/b": b"1"}


def test_a_chained_url(fs, options):
    with fs.open("/a.zip", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("inner", "text")
    with fsspec.open("zip://inner::besfs://a.zip", "rt", besfs=options) as file:
        assert file.read() == "text"


@pytest.mark.filterwarnings("ignore:unclosed file <_io")  # blockcache leaks its own
@pytest.mark.parametrize("cache", ["blockcache", "filecache", "simplecache"])
def test_the_caching_file_systems(fs, options, tmp_path, cache):
    data = numpy.random.default_rng(0).bytes(12 << 20)
    chain = {"besfs": options, cache: {"cache_storage": str(tmp_path / "cache")}}
    with fsspec.open(f"{cache}::besfs://f", "wb", **chain) as file:
        file.write(data)
    for start, size in [(6 << 20, 100), (10, 100), (0, 13 << 20), (5, 5)]:
        with fsspec.open(f"{cache}::besfs://f", **chain) as file:
            file.seek(start)
            assert file.read(size) == data[start : start + size]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_and_xarray_by_url(options):
    where = {"storage_options": options}
    zarr.open_array("besfs:///z", mode="w", shape=100, chunks=10, dtype="i4", **where)[:] = 7
    assert zarr.open_array("besfs:///z", mode="r", **where)[57] == 7
    for seed in range(2):  # The second replaces the first.
        written = table(seed)[["n", "part"]].to_xarray()
        written.to_zarr("besfs://set.zarr", mode="w", **where)
        assert xarray.open_zarr("besfs://set.zarr", chunks=None, **where).identical(written)
