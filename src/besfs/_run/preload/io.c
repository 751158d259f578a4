/* Reading, writing, seeking, resizing and syncing. */
#include "preload.h"

#include <sys/mman.h>
#include <sys/uio.h>

void __chk_fail(void) __attribute__((noreturn));

#define AT_CURSOR (-1)

static long transfer(int fd, bool writing, void *buffer, size_t size, off_t offset)
{
    size_t done = 0;
    while (true) {
        size_t part = size - done < MAX_TRANSFER ? size - done : MAX_TRANSFER;
        char *start = (char *)buffer + done;
        off_t at = offset == AT_CURSOR ? AT_CURSOR : offset + (off_t)done;
        long count = on_descriptor(
            fd, writing ? CALL("write", {at}, .input = start, .input_size = part)
                        : CALL("read", {at, part}, .output = start, .capacity = part));
        if (count < 0)
            return done ? (long)done : count;
        done += count;
        if (done == size || (size_t)count < part)
            return done;
    }
}

EXPORT ssize_t read(int fd, void *buffer, size_t size)
{
    return OR_HOST(transfer(fd, false, buffer, size, AT_CURSOR), REAL(read)(fd, buffer, size));
}
ALIAS(__read, read);

EXPORT ssize_t write(int fd, const void *buffer, size_t size)
{
    return OR_HOST(transfer(fd, true, (void *)buffer, size, AT_CURSOR),
                   REAL(write)(fd, buffer, size));
}
ALIAS(__write, write);

EXPORT ssize_t pread(int fd, void *buffer, size_t size, off_t offset)
{
    if (offset < 0)
        return fail(EINVAL);
    return OR_HOST(transfer(fd, false, buffer, size, offset),
                   REAL(pread)(fd, buffer, size, offset));
}
ALIAS(pread64, pread);
ALIAS(__pread64, pread);

EXPORT ssize_t pwrite(int fd, const void *buffer, size_t size, off_t offset)
{
    if (offset < 0)
        return fail(EINVAL);
    return OR_HOST(transfer(fd, true, (void *)buffer, size, offset),
                   REAL(pwrite)(fd, buffer, size, offset));
}
ALIAS(pwrite64, pwrite);
ALIAS(__pwrite64, pwrite);

EXPORT ssize_t __read_chk(int fd, void *buffer, size_t size, size_t capacity)
{
    if (size > capacity)
        __chk_fail();
    return read(fd, buffer, size);
}

EXPORT ssize_t __pread_chk(int fd, void *buffer, size_t size, off_t offset, size_t capacity)
{
    if (size > capacity)
        __chk_fail();
    return pread(fd, buffer, size, offset);
}
ALIAS(__pread64_chk, __pread_chk);

/* The parts go as one transfer, so that no other writer's bytes come between them. */
static long transfer_parts(int fd, bool writing, const struct iovec *parts, int count,
                           off_t offset, int flags)
{
    if (!descriptor_id(fd))
        return ON_HOST;
    if (flags & ~(RWF_HIPRI | RWF_DSYNC | RWF_SYNC))
        return fail(EOPNOTSUPP);
    if (count < 0 || count > IOV_MAX || offset < AT_CURSOR)
        return fail(EINVAL);
    size_t size = 0;
    for (int index = 0; index < count; index++) {
        if (parts[index].iov_len > SSIZE_MAX - size)
            return fail(EINVAL);
        size += parts[index].iov_len;
    }
    char small[2048], *whole = small; /* and no malloc, since a signal handler may call this */
    if (size > sizeof small)
        whole = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (whole == MAP_FAILED)
        return -1;
    char *next = whole;
    for (int index = 0; writing && index < count; index++)
        next = mempcpy(next, parts[index].iov_base, parts[index].iov_len);
    long result = transfer(fd, writing, whole, size, offset);
    for (int index = 0; !writing && next - whole < result; index++) {
        size_t left = result - (next - whole);
        size_t part = parts[index].iov_len < left ? parts[index].iov_len : left;
        memcpy(parts[index].iov_base, next, part);
        next += part;
    }
    if (whole != small)
        munmap(whole, size);
    if (writing && result >= 0 && flags & (RWF_DSYNC | RWF_SYNC) && fsync(fd) < 0)
        return -1;
    return result;
}

EXPORT ssize_t readv(int fd, const struct iovec *parts, int count)
{
    return OR_HOST(transfer_parts(fd, false, parts, count, AT_CURSOR, 0),
                   REAL(readv)(fd, parts, count));
}

EXPORT ssize_t writev(int fd, const struct iovec *parts, int count)
{
    return OR_HOST(transfer_parts(fd, true, parts, count, AT_CURSOR, 0),
                   REAL(writev)(fd, parts, count));
}

EXPORT ssize_t preadv2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    return OR_HOST(transfer_parts(fd, false, parts, count, offset, flags),
                   REAL(preadv2)(fd, parts, count, offset, flags));
}
ALIAS(preadv64v2, preadv2);

EXPORT ssize_t pwritev2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    return OR_HOST(transfer_parts(fd, true, parts, count, offset, flags),
                   REAL(pwritev2)(fd, parts, count, offset, flags));
}
ALIAS(pwritev64v2, pwritev2);

EXPORT ssize_t preadv(int fd, const struct iovec *parts, int count, off_t offset)
{
    if (offset < 0)
        return fail(EINVAL);
    return OR_HOST(transfer_parts(fd, false, parts, count, offset, 0),
                   REAL(preadv)(fd, parts, count, offset));
}
ALIAS(preadv64, preadv);

EXPORT ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
    if (offset < 0)
        return fail(EINVAL);
    return OR_HOST(transfer_parts(fd, true, parts, count, offset, 0),
                   REAL(pwritev)(fd, parts, count, offset));
}
ALIAS(pwritev64, pwritev);

EXPORT off_t lseek(int fd, off_t offset, int whence)
{
    return OR_HOST(on_descriptor(fd, CALL("seek", {offset, whence})),
                   REAL(lseek)(fd, offset, whence));
}
ALIAS(lseek64, lseek);
ALIAS(__lseek, lseek);

EXPORT int ftruncate(int fd, off_t size)
{
    return OR_HOST(on_descriptor(fd, CALL("ftruncate", {size})), REAL(ftruncate)(fd, size));
}
ALIAS(ftruncate64, ftruncate);

EXPORT int truncate(const char *path, off_t size)
{
    struct place at;
    return OR_HOST(on_path(&at, AT_FDCWD, path, FOLLOW | CHANGES, CALL("truncate", {size})),
                   REAL(truncate)(at.path, size));
}
ALIAS(truncate64, truncate);

EXPORT int fallocate(int fd, int mode, off_t offset, off_t size)
{
    return OR_HOST(on_descriptor(fd, CALL("allocate", {mode, offset, size})),
                   REAL(fallocate)(fd, mode, offset, size));
}
ALIAS(fallocate64, fallocate);

EXPORT int posix_fallocate(int fd, off_t offset, off_t size)
{
    if (!descriptor_id(fd))
        return REAL(posix_fallocate)(fd, offset, size);
    return fallocate(fd, 0, offset, size) < 0 ? errno : 0;
}
ALIAS(posix_fallocate64, posix_fallocate);

EXPORT int posix_fadvise(int fd, off_t offset, off_t size, int advice)
{
    return descriptor_id(fd) ? 0 : REAL(posix_fadvise)(fd, offset, size, advice);
}
ALIAS(posix_fadvise64, posix_fadvise);

EXPORT int fsync(int fd)
{
    return OR_HOST(on_descriptor(fd, CALL("fsync")), REAL(fsync)(fd));
}

EXPORT int fdatasync(int fd)
{
    return OR_HOST(on_descriptor(fd, CALL("fsync")), REAL(fdatasync)(fd));
}

EXPORT int syncfs(int fd)
{
    return OR_HOST(on_descriptor(fd, CALL("sync")), REAL(syncfs)(fd));
}

/* It promises no durability, so there is nothing to do. */
EXPORT int sync_file_range(int fd, off64_t offset, off64_t size, unsigned flags)
{
    return descriptor_id(fd) ? 0 : REAL(sync_file_range)(fd, offset, size, flags);
}

EXPORT void sync(void)
{
    if (settings()->active)
        ask(&(struct target){.base = FROM_ROOT}, CALL("sync"), NULL);
    REAL(sync)();
}
