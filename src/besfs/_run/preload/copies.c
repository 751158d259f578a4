/* Calls in which the kernel would move a file's bytes itself. Here they pass through memory. */
#include "preload.h"

#include <sys/sendfile.h>

#define COPY_SIZE ((size_t)1 << 20)

/* One step of a copy. The source advances only by what was written, so a short write is safe. */
static ssize_t copy(int from, off_t *from_offset, int to, off_t *to_offset, size_t size)
{
    off_t start = from_offset ? *from_offset : lseek(from, 0, SEEK_CUR);
    if (start < 0)
        return fail(EINVAL);
    size = size < COPY_SIZE ? size : COPY_SIZE;
    char *buffer = malloc(size + 1);
    if (!buffer)
        return -1;
    ssize_t count = pread(from, buffer, size, start);
    if (count > 0)
        count = to_offset ? pwrite(to, buffer, count, *to_offset) : write(to, buffer, count);
    free(buffer);
    if (count <= 0)
        return count;
    if (to_offset)
        *to_offset += count;
    if (from_offset)
        *from_offset += count;
    else if (lseek(from, start + count, SEEK_SET) < 0)
        return -1;
    return count;
}

EXPORT ssize_t sendfile(int to, int from, off_t *offset, size_t size)
{
    if (!descriptor_id(from) && !descriptor_id(to))
        return REAL(sendfile)(to, from, offset, size);
    return copy(from, offset, to, NULL, size);
}
ALIAS(sendfile64, sendfile);

EXPORT ssize_t copy_file_range(int from, off64_t *from_offset, int to, off64_t *to_offset,
                               size_t size, unsigned flags)
{
    bool from_volume = descriptor_id(from), to_volume = descriptor_id(to);
    if (!from_volume && !to_volume)
        return REAL(copy_file_range)(from, from_offset, to, to_offset, size, flags);
    if (from_volume != to_volume)
        return fail(EXDEV);
    if (flags)
        return fail(EINVAL);
    if (fcntl(to, F_GETFL) & O_APPEND)
        return fail(EBADF);
    return copy(from, from_offset, to, to_offset, size);
}

/* EINVAL is how a file system says that it cannot splice, and callers then read and write. */
EXPORT ssize_t splice(int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size,
                      unsigned flags)
{
    if (descriptor_id(from) || descriptor_id(to))
        return fail(EINVAL);
    return REAL(splice)(from, from_offset, to, to_offset, size, flags);
}
