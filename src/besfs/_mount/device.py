"""The descriptor of /dev/fuse: each read is one request, and each write one reply."""

import mmap
import os
import select

from .protocol import INVAL_INODE_OUT, MAX_WRITE, NOTIFY_INVAL_INODE, OUT_HEADER

Reply = bytes | int  # what was asked for, or an errno


class Device:
    def __init__(self, fd: int) -> None:
        os.set_blocking(fd, False)  # A caller that is killed takes its request back.
        self.fd = fd
        self.file = open(fd, "rb", buffering=0)
        # The latest request. Unlike a bytearray, a mapping gives its slices as bytes.
        self.request = mmap.mmap(-1, MAX_WRITE + mmap.PAGESIZE, mmap.MAP_PRIVATE)

    def is_connected(self) -> bool:
        poller = select.poll()
        poller.register(self.fd, 0)
        return not poller.poll(0)

    def reply(self, unique: int, reply: Reply) -> None:
        try:
            if isinstance(reply, int):
                os.write(self.fd, OUT_HEADER.pack(OUT_HEADER.size, -reply, unique))
            else:
                header = OUT_HEADER.pack(OUT_HEADER.size + len(reply), 0, unique)
                os.writev(self.fd, (header, reply))
        except FileNotFoundError:
            pass  # Nobody waits for it any more.

    def invalidate(self, node: int, *, content: bool) -> None:
        """Has the kernel ask again for a node's attributes, and perhaps for its content."""
        body = INVAL_INODE_OUT.pack(node, 0 if content else -1, 0)
        header = OUT_HEADER.pack(OUT_HEADER.size + len(body), NOTIFY_INVAL_INODE, 0)
        try:
            os.write(self.fd, header + body)
        except FileNotFoundError:
            pass  # It has nothing of that node.
