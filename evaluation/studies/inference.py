"""Two small convolutional networks that label images, all read from the working directory.

`make MARKER COUNT` writes seeded random weights and images of CIFAR-10's shape, one to a file.
The networks are untrained: the arithmetic and the reads are real, and the labels mean nothing.
"""

import sys
from pathlib import Path

import numpy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Tensor = NDArray[numpy.float32]

SIDE = 32
CLASSES = 10
# The kernel's side and the channels of each convolution, and then the widths of dense layers.
NETWORKS = {
    "lenet": (((5, 6), (5, 16)), (120, 84, CLASSES)),
    "vgg": (((3, 64), (3, 128), (3, 256), (3, 512)), (512, CLASSES)),
}


def make(marker: str, count: int) -> None:
    random = numpy.random.default_rng(2020)
    for name, (convolutions, widths) in NETWORKS.items():
        shapes: list[tuple[int, ...]] = []
        channels, side = 3, SIDE
        for kernel, outputs in convolutions:
            shapes.append((channels, kernel, kernel, outputs))
            channels, side = outputs, side // 2
        shapes += zip((channels * side * side, *widths), widths, strict=False)
        layers = [
            random.normal(0, (2 / numpy.prod(shape[:-1])) ** 0.5, shape).astype(numpy.float32)
            for shape in shapes
        ]
        numpy.savez(f"{name}.npz", *layers)
    Path("images").mkdir()
    for number in range(count):
        header = f"P6\n# {marker}\n{SIDE} {SIDE}\n255\n".encode()
        Path("images", f"{number:05}.ppm").write_bytes(header + random.bytes(SIDE * SIDE * 3))


def _convolve_and_pool(image: Tensor, weights: Tensor) -> Tensor:
    side, kernel = len(image), weights.shape[1]
    padded = numpy.pad(image, ((kernel // 2,) * 2, (kernel // 2,) * 2, (0, 0)))
    windows = sliding_window_view(padded, (kernel, kernel), axis=(0, 1))
    features = numpy.tensordot(windows, weights, 3)
    pooled: Tensor = features.reshape(side // 2, 2, side // 2, 2, -1).max(axis=(1, 3))
    return pooled


def _scores(values: Tensor, layers: list[Tensor]) -> Tensor:
    for weights in layers:
        is_dense = weights.ndim == 2
        values = values.ravel() @ weights if is_dense else _convolve_and_pool(values, weights)
        if weights is not layers[-1]:
            values = numpy.maximum(values, 0)
    return values


def classify() -> None:
    for name in NETWORKS:
        with numpy.load(f"{name}.npz") as archive:
            layers = [archive[key] for key in archive.files]
        for path in sorted(Path("images").iterdir()):
            pixels = numpy.frombuffer(path.read_bytes()[-SIDE * SIDE * 3 :], numpy.uint8)
            image = (pixels.reshape(SIDE, SIDE, 3) / 128 - 1).astype(numpy.float32)
            scores = _scores(image, layers)
            print(name, path.name, scores.argmax(), f"{scores.max():.3f}")


if __name__ == "__main__":
    if sys.argv[1] == "make":
        make(sys.argv[2], int(sys.argv[3]))
    else:
        classify()
