"""A volume's whole content as one value, and content that is easy to tell apart."""

import os
import random
import stat


def noise(seed, size):
    return random.Random(seed).randbytes(size)


def write(fs, path, data):
    with fs.open(path, "wb") as file:
        file.write(data)


def read(fs, path):
    with fs.open(path, "rb") as file:
        return file.read()


def read_tree(fs, top=""):
    """Every path's mode, link count and content. Times are left out: no two runs share them."""
    tree = {}
    for name in fs.os.listdir(top or "/"):
        path = f"{top}/{name}"
        found = fs.os.lstat(path)
        content = None
        if stat.S_ISDIR(found.st_mode):
            tree.update(read_tree(fs, path))
        elif stat.S_ISLNK(found.st_mode):
            content = fs.os.readlink(path)
        else:
            fd = fs.os.open(path, os.O_RDONLY)
            content = fs.os.read(fd, found.st_size + 1)
            fs.os.close(fd)
        tree[path] = (found.st_mode, found.st_nlink, content)
    return tree
