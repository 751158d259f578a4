/* Lies about names, descriptors and sizes. */
#include "plan.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static int verdict(int result) {
    if (result < 0 && tell(FALSE_SUCCESS))
        return 0;
    return deny(result) ? -1 : result;
}

#define REPORTED(name, in_scope, parameters, ...)                                                  \
    EXPORT int name parameters {                                                                   \
        bool ours = in_scope;                                                                      \
        int result = REAL(name)(__VA_ARGS__);                                                      \
        return ours ? verdict(result) : result;                                                    \
    }

/* These either fail or change something, so to skip one and report success is always a lie. */
#define SKIPPABLE(name, in_scope, parameters, ...)                                                 \
    EXPORT int name parameters {                                                                   \
        bool ours = in_scope;                                                                      \
        if (ours && tell(FALSE_SUCCESS))                                                           \
            return 0;                                                                              \
        int result = REAL(name)(__VA_ARGS__);                                                      \
        return ours && deny(result) ? -1 : result;                                                 \
    }

typedef const char *name_t;

SKIPPABLE(mkdirat, path_in_scope(at, path), (int at, name_t path, mode_t mode), at, path, mode)
SKIPPABLE(unlinkat, path_in_scope(at, path), (int at, name_t path, int flags), at, path, flags)
SKIPPABLE(symlinkat, path_in_scope(at, path), (name_t to, int at, name_t path), to, at, path)
SKIPPABLE(linkat, path_in_scope(from, old) && path_in_scope(at, new),
          (int from, name_t old, int at, name_t new, int flags), from, old, at, new, flags)
REPORTED(renameat, path_in_scope(from, old) && path_in_scope(at, new),
         (int from, name_t old, int at, name_t new), from, old, at, new)
REPORTED(chmod, path_in_scope(AT_FDCWD, path), (name_t path, mode_t mode), path, mode)
REPORTED(truncate64, path_in_scope(AT_FDCWD, path), (name_t path, off64_t size), path, size)
REPORTED(fchmod, fd_in_scope(fd), (int fd, mode_t mode), fd, mode)
REPORTED(ftruncate64, fd_in_scope(fd), (int fd, off64_t size), fd, size)
REPORTED(fsync, fd_in_scope(fd), (int fd), fd)
REPORTED(fdatasync, fd_in_scope(fd), (int fd), fd)
REPORTED(close, fd_in_scope(fd), (int fd), fd)

static int describe(int result, struct stat64 *status) {
    if (result < 0 && tell(FALSE_SUCCESS)) {
        *status = (struct stat64){.st_mode = S_IFREG | 0644, .st_nlink = 1};
        return 0;
    }
    if (result == 0 && S_ISREG(status->st_mode) && tell(WRONG_SIZE)) {
        off64_t other = (off64_t)random_below(2 * (uint64_t)status->st_size + 1);
        status->st_size = other < status->st_size ? other : other + 1;
    }
    return deny(result) ? -1 : result;
}

EXPORT int fstat64(int fd, struct stat64 *status) {
    int result = REAL(fstat64)(fd, status);
    return fd_in_scope(fd) ? describe(result, status) : result;
}

EXPORT int fstatat64(int at, name_t path, struct stat64 *status, int flags) {
    int result = REAL(fstatat64)(at, path, status, flags);
    return path_in_scope(at, path) ? describe(result, status) : result;
}

EXPORT int stat64(name_t path, struct stat64 *status) {
    return fstatat64(AT_FDCWD, path, status, 0);
}

/* Another regular file in the directory of the regular file `fd`, or -1. */
static int open_neighbour(int fd, int flags) {
    char path[PATH_MAX];
    struct stat64 own, other;
    if (REAL(fstat64)(fd, &own) || !S_ISREG(own.st_mode) || !path_of(fd, path))
        return -1;
    *strrchr(path, '/') = '\0';
    DIR *listing = opendir(path);
    if (!listing)
        return -1;
    int found = -1, at = dirfd(listing);
    flags = (flags & ~(O_CREAT | O_EXCL | O_TRUNC)) | O_NOFOLLOW;
    for (struct dirent64 *entry; found < 0 && (entry = REAL(readdir64)(listing));)
        if (!REAL(fstatat64)(at, entry->d_name, &other, AT_SYMLINK_NOFOLLOW) &&
            S_ISREG(other.st_mode) && other.st_ino != own.st_ino)
            found = REAL(openat64)(at, entry->d_name, flags);
    closedir(listing);
    return found;
}

static int open_or_lie(int at, name_t path, int flags, va_list rest) {
    bool creates = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
    int fd = REAL(openat64)(at, path, flags, creates ? va_arg(rest, mode_t) : 0);
    if (!(fd < 0 ? path_in_scope(at, path) : fd_in_scope(fd)))
        return fd;
    if (fd < 0 && tell(FALSE_SUCCESS))
        return memfd_create("nothing", MFD_CLOEXEC);
    int other = fd >= 0 && wanted(OTHER_DESCRIPTOR) ? open_neighbour(fd, flags) : -1;
    if (other >= 0) {
        if (tell(OTHER_DESCRIPTOR))
            dup3(other, fd, flags & O_CLOEXEC);
        REAL(close)(other);
    }
    if (!deny(fd))
        return fd;
    int lie = errno;
    if (fd >= 0)
        REAL(close)(fd);
    errno = lie;
    return -1;
}

EXPORT int openat64(int at, name_t path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int fd = open_or_lie(at, path, flags, rest);
    va_end(rest);
    return fd;
}

EXPORT int open64(name_t path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int fd = open_or_lie(AT_FDCWD, path, flags, rest);
    va_end(rest);
    return fd;
}

EXPORT struct dirent64 *readdir64(DIR *listing) {
    static struct dirent64 ghost = {.d_ino = 1, .d_type = DT_REG};
    bool ours = fd_in_scope(dirfd(listing));
    struct dirent64 *entry;
    do
        entry = REAL(readdir64)(listing);
    while (ours && entry && strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..") &&
           tell(NAME_MISSING));
    if (ours && !entry && tell(NAME_ADDED)) {
        snprintf(ghost.d_name, sizeof ghost.d_name, "ghost-%d", (int)random_below(1000));
        return &ghost;
    }
    return entry;
}
