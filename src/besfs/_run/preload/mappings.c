/* mmap, of the server's image of the file. A copy stands in only where POSIX allows for one. */
#include "preload.h"

#include <sys/mman.h>
#include <sys/statvfs.h>

#define SMALL_FILE ((size_t)64 << 20)

static bool may_have_stored; /* Like the mappings, it outlasts a fork and not an exec. */

int borrow_image(int fd, bool for_storing)
{
    int image = -1;
    if (on_descriptor(fd, CALL("map", {for_storing}, .loan = &image)) < 0) {
        discard(image);
        return -1;
    }
    return image < 0 ? fail(ENFILE) : image; /* The kernel drops one that it has no number for. */
}

static int refusal_to_map(mode_t mode, int status, int protection, int flags, off_t offset)
{
    if (offset < 0 || offset % getpagesize() != 0 || (flags & MAP_TYPE) == 0)
        return EINVAL;
    if (status & O_PATH)
        return EBADF;
    bool stores = (flags & MAP_TYPE) != MAP_PRIVATE && protection & PROT_WRITE;
    if ((status & O_ACCMODE) == O_WRONLY || (stores && (status & O_ACCMODE) != O_RDWR))
        return EACCES;
    return S_ISREG(mode) ? 0 : ENODEV;
}

static void *map_copy(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    flags = (flags & ~MAP_TYPE) | MAP_PRIVATE | MAP_ANONYMOUS;
    char *memory = REAL(mmap)(address, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED)
        return MAP_FAILED;
    size_t page = getpagesize(), whole = (size + page - 1) / page * page, done = 0;
    ssize_t count = 1;
    while (done < whole && (count = pread(fd, memory + done, whole - done, offset + done)) > 0)
        done += count;
    if (count >= 0 && mprotect(memory, size, protection) == 0)
        return memory;
    munmap(memory, size);
    return MAP_FAILED;
}

static bool can_change(int fd)
{
    int saved = errno;
    struct statvfs volume;
    bool fixed = fstatvfs(fd, &volume) == 0 && volume.f_flag & ST_RDONLY;
    errno = saved;
    return !fixed;
}

EXPORT void *mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (flags & MAP_ANONYMOUS || !descriptor_id(fd))
        return REAL(mmap)(address, size, protection, flags, fd, offset);
    int status = fcntl(fd, F_GETFL);
    struct stat file;
    if (status < 0 || fstat(fd, &file) < 0)
        return MAP_FAILED;
    int refusal = refusal_to_map(file.st_mode, status, protection, flags, offset);
    if (refusal) {
        errno = refusal;
        return MAP_FAILED;
    }
    bool shares = (flags & MAP_TYPE) != MAP_PRIVATE;
    bool for_storing = shares && (status & O_ACCMODE) == O_RDWR; /* perhaps after `mprotect` */
    /* An image is of the whole file. */
    bool glimpse = (size_t)file.st_size > SMALL_FILE && size < (size_t)file.st_size / 4;
    int image = glimpse && !shares ? -1 : borrow_image(fd, for_storing);
    if (image < 0 && shares && can_change(fd))
        return MAP_FAILED;
    if (image < 0)
        return map_copy(address, size, protection, flags, fd, offset);
    may_have_stored |= for_storing;
    void *memory = REAL(mmap)(address, size, protection, flags, image, offset);
    discard(image);
    return memory;
}
ALIAS(mmap64, mmap);

/* No table says which file lies at the address, so the stores to all are committed. */
EXPORT int msync(void *address, size_t size, int flags)
{
    int result = REAL(msync)(address, size, flags);
    if (result < 0 || !(flags & MS_SYNC) || !may_have_stored)
        return result;
    return ask(&(struct target){.base = FROM_ROOT}, CALL("sync"), NULL);
}
