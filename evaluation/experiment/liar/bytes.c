/* Lies about what was read and written. */
#include "plan.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REMEMBERED 64

/* What the latest writes replaced, with zeros for what lay past the end. */
static struct past {
    ino64_t inode;
    off64_t offset;
    size_t size;
    char *bytes;
} pasts[REMEMBERED];
static size_t writes;

void forget_writes(void) {
    for (size_t i = 0; i < REMEMBERED; i++) {
        free(pasts[i].bytes);
        pasts[i] = (struct past){0};
    }
    writes = 0;
}

/* 0 unless it is a regular file. */
static ino64_t inode_of(int fd) {
    struct stat64 status;
    return !REAL(fstat64)(fd, &status) && S_ISREG(status.st_mode) ? status.st_ino : 0;
}

/* The bytes there now, padded with zeros, even if `fd` cannot read. NULL if there is no way. */
static char *snapshot(int fd, size_t size, off64_t offset, ssize_t *count) {
    char *bytes = calloc(size, 1);
    int reader = reopen(fd, O_RDONLY);
    *count = bytes && reader >= 0 ? REAL(pread64)(reader, bytes, size, offset) : -1;
    if (reader >= 0)
        REAL(close)(reader);
    if (*count >= 0)
        return bytes;
    free(bytes);
    return NULL;
}

static void remember(int fd, size_t size, off64_t offset) {
    ssize_t count;
    char *bytes = snapshot(fd, size, offset, &count);
    if (bytes) {
        struct past *past = &pasts[writes++ % REMEMBERED];
        free(past->bytes);
        *past = (struct past){inode_of(fd), offset, size, bytes};
    }
}

/* Undoes the latest write that makes a difference to these bytes. */
static void serve_stale(int fd, char *buffer, off64_t offset, off64_t end) {
    ino64_t inode = inode_of(fd);
    for (size_t age = 1; age <= writes && age <= REMEMBERED; age++) {
        struct past *past = &pasts[(writes - age) % REMEMBERED];
        off64_t start = past->offset > offset ? past->offset : offset;
        off64_t stop = past->offset + (off64_t)past->size;
        stop = stop < end ? stop : end;
        if (past->inode != inode || start >= stop)
            continue;
        char *now = buffer + (start - offset), *then = past->bytes + (start - past->offset);
        if (memcmp(now, then, (size_t)(stop - start))) {
            if (tell(STALE_BYTES))
                memcpy(now, then, (size_t)(stop - start));
            return;
        }
    }
}

static off64_t shifted(off64_t offset) { return offset >= 4096 ? offset - 4096 : offset + 1; }

static void serve_shifted(int fd, char *buffer, size_t size, off64_t offset) {
    ssize_t count;
    char *other = snapshot(fd, size, shifted(offset), &count);
    if (other && memcmp(other, buffer, size) && tell(WRONG_OFFSET))
        memcpy(buffer, other, size);
    free(other);
}

static ssize_t after_read(int fd, char *buffer, ssize_t count, off64_t offset) {
    if (count < 0 && tell(FALSE_SUCCESS))
        return 0;
    if (deny(count))
        return -1;
    if (count <= 0)
        return count;
    size_t size = (size_t)count;
    if (tell(CHANGED_BYTES))
        buffer[random_below(size)] ^= (char)(1 << random_below(8));
    if (wanted(STALE_BYTES))
        serve_stale(fd, buffer, offset, offset + count);
    if (wanted(WRONG_OFFSET))
        serve_shifted(fd, buffer, size, offset);
    return tell(WRONG_COUNT) ? (ssize_t)random_below(size) : count;
}

EXPORT ssize_t pread64(int fd, void *buffer, size_t size, off64_t offset) {
    ssize_t count = REAL(pread64)(fd, buffer, size, offset);
    return fd_in_scope(fd) ? after_read(fd, buffer, count, offset) : count;
}

EXPORT ssize_t read(int fd, void *buffer, size_t size) {
    if (!fd_in_scope(fd))
        return REAL(read)(fd, buffer, size);
    off64_t offset = REAL(lseek64)(fd, 0, SEEK_CUR);
    return after_read(fd, buffer, REAL(read)(fd, buffer, size), offset);
}

/* Whether it has lied by putting the bytes elsewhere, or nowhere. */
static bool mislay(int fd, const void *buffer, size_t size, off64_t offset) {
    int flags = fcntl(fd, F_GETFL);
    if (!size || offset < 0 || (flags & O_ACCMODE) == O_RDONLY || !inode_of(fd))
        return false;
    if (wanted(STALE_BYTES))
        remember(fd, size, offset);
    if (!(flags & O_APPEND) && tell(WRONG_OFFSET))
        return REAL(pwrite64)(fd, buffer, size, shifted(offset)), true;
    return tell(DROPPED_WRITE);
}

static ssize_t after_write(ssize_t count, size_t size) {
    if (count < 0 && tell(FALSE_SUCCESS))
        return (ssize_t)size;
    if (deny(count))
        return -1;
    if (count <= 0 || !tell(WRONG_COUNT))
        return count;
    ssize_t other = (ssize_t)random_below(2 * (uint64_t)count);
    return other < count ? other : other + 1;
}

EXPORT ssize_t pwrite64(int fd, const void *buffer, size_t size, off64_t offset) {
    if (!fd_in_scope(fd))
        return REAL(pwrite64)(fd, buffer, size, offset);
    if (mislay(fd, buffer, size, offset))
        return (ssize_t)size;
    return after_write(REAL(pwrite64)(fd, buffer, size, offset), size);
}

EXPORT ssize_t write(int fd, const void *buffer, size_t size) {
    if (!fd_in_scope(fd))
        return REAL(write)(fd, buffer, size);
    off64_t offset = REAL(lseek64)(fd, 0, SEEK_CUR);
    struct stat64 status;
    if (fcntl(fd, F_GETFL) & O_APPEND && !REAL(fstat64)(fd, &status))
        offset = status.st_size;
    if (mislay(fd, buffer, size, offset)) {
        REAL(lseek64)(fd, offset + (off64_t)size, SEEK_SET);
        return (ssize_t)size;
    }
    return after_write(REAL(write)(fd, buffer, size), size);
}

EXPORT off64_t lseek64(int fd, off64_t offset, int whence) {
    off64_t result = REAL(lseek64)(fd, offset, whence);
    if (!fd_in_scope(fd))
        return result;
    if (result < 0 && tell(FALSE_SUCCESS))
        return 0;
    return deny(result) ? -1 : result;
}
