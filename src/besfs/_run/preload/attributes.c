/* Modes, owners, times and extended attributes. */
#include "preload.h"

#include <linux/limits.h>
#include <sys/time.h>
#include <sys/xattr.h>
#include <utime.h>

EXPORT int fchmodat(int dirfd, const char *path, mode_t mode, int flags)
{
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, how_of(flags) | CHANGES, CALL("chmod", {mode})),
                   REAL(fchmodat)(at.dirfd, at.path, mode, flags));
}

EXPORT int chmod(const char *path, mode_t mode)
{
    return fchmodat(AT_FDCWD, path, mode, 0);
}

EXPORT int lchmod(const char *path, mode_t mode)
{
    return fchmodat(AT_FDCWD, path, mode, AT_SYMLINK_NOFOLLOW);
}

EXPORT int fchmod(int fd, mode_t mode)
{
    return OR_HOST(on_descriptor(fd, CALL("chmod", {mode})), REAL(fchmod)(fd, mode));
}

EXPORT int fchownat(int dirfd, const char *path, uid_t uid, gid_t gid, int flags)
{
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, how_of(flags) | CHANGES, CALL("chown", {uid, gid})),
                   REAL(fchownat)(at.dirfd, at.path, uid, gid, flags));
}

EXPORT int chown(const char *path, uid_t uid, gid_t gid)
{
    return fchownat(AT_FDCWD, path, uid, gid, 0);
}

EXPORT int lchown(const char *path, uid_t uid, gid_t gid)
{
    return fchownat(AT_FDCWD, path, uid, gid, AT_SYMLINK_NOFOLLOW);
}

EXPORT int fchown(int fd, uid_t uid, gid_t gid)
{
    return OR_HOST(on_descriptor(fd, CALL("chown", {uid, gid})), REAL(fchown)(fd, uid, gid));
}

static struct call set_times(const struct timespec times[2])
{
    if (!times)
        return *CALL("utime", {0, UTIME_NOW, 0, UTIME_NOW});
    return *CALL("utime", {times[0].tv_sec, times[0].tv_nsec, times[1].tv_sec, times[1].tv_nsec});
}

EXPORT int utimensat(int dirfd, const char *path, const struct timespec times[2], int flags)
{
    struct place at;
    struct call call = set_times(times);
    return OR_HOST(on_path(&at, dirfd, path, how_of(flags) | CHANGES, &call),
                   REAL(utimensat)(at.dirfd, at.path, times, flags));
}

EXPORT int futimens(int fd, const struct timespec times[2])
{
    struct call call = set_times(times);
    return OR_HOST(on_descriptor(fd, &call), REAL(futimens)(fd, times));
}

static int set_microseconds(int fd, const char *path, const struct timeval times[2], int flags)
{
    struct timespec exact[2];
    for (int index = 0; times && index < 2; index++) {
        if (times[index].tv_usec < 0 || times[index].tv_usec >= 1000000)
            return fail(EINVAL);
        TIMEVAL_TO_TIMESPEC(&times[index], &exact[index]);
    }
    if (!path)
        return futimens(fd, times ? exact : NULL);
    return utimensat(fd, path, times ? exact : NULL, flags);
}

EXPORT int futimesat(int dirfd, const char *path, const struct timeval times[2])
{
    return set_microseconds(dirfd, path, times, 0);
}

EXPORT int utimes(const char *path, const struct timeval times[2])
{
    return set_microseconds(AT_FDCWD, path, times, 0);
}

EXPORT int lutimes(const char *path, const struct timeval times[2])
{
    return set_microseconds(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW);
}

EXPORT int futimes(int fd, const struct timeval times[2])
{
    return set_microseconds(fd, NULL, times, 0);
}

EXPORT int utime(const char *path, const struct utimbuf *times)
{
    if (!times)
        return utimensat(AT_FDCWD, path, NULL, 0);
    struct timespec exact[] = {{times->actime, 0}, {times->modtime, 0}};
    return utimensat(AT_FDCWD, path, exact, 0);
}

/* Each call on extended attributes comes by path, by a link's own path and by descriptor. */
#define UNPACK(...) __VA_ARGS__
#define THREE_FORMS(type, function, how, parameters, arguments, send)                        \
    EXPORT type function(const char *path, UNPACK parameters)                                \
    {                                                                                        \
        struct place at;                                                                     \
        locate(&at, AT_FDCWD, path, how | FOLLOW);                                           \
        return OR_HOST(send(&at, -1, UNPACK arguments),                                      \
                       REAL(function)(at.path, UNPACK arguments));                           \
    }                                                                                        \
    EXPORT type l##function(const char *path, UNPACK parameters)                             \
    {                                                                                        \
        struct place at;                                                                     \
        locate(&at, AT_FDCWD, path, how);                                                    \
        return OR_HOST(send(&at, -1, UNPACK arguments),                                      \
                       REAL(l##function)(at.path, UNPACK arguments));                        \
    }                                                                                        \
    EXPORT type f##function(int fd, UNPACK parameters)                                       \
    {                                                                                        \
        return OR_HOST(send(NULL, fd, UNPACK arguments),                                     \
                       REAL(f##function)(fd, UNPACK arguments));                             \
    }

static long at_either(struct place *at, int fd, const struct call *call)
{
    return at ? at_place(at, call) : on_descriptor(fd, call);
}

static size_t usable(size_t size)
{
    return size < XATTR_SIZE_MAX ? size : XATTR_SIZE_MAX;
}

static long send_get(struct place *at, int fd, const char *name, void *value, size_t size)
{
    return at_either(at, fd, CALL("getxattr", {usable(size)}, .input = name,
                                  .input_size = strlen(name), .output = value, .capacity = size));
}

static long send_list(struct place *at, int fd, char *names, size_t size)
{
    return at_either(at, fd, CALL("listxattr", {usable(size)}, .output = names, .capacity = size));
}

static long send_remove(struct place *at, int fd, const char *name)
{
    return at_either(at, fd, CALL("removexattr", .input = name, .input_size = strlen(name)));
}

static long send_set(struct place *at, int fd, const char *name, const void *value, size_t size,
                     int flags)
{
    if (at ? !at->in_volume : !descriptor_id(fd))
        return ON_HOST;
    size_t length = strlen(name);
    if (size > XATTR_SIZE_MAX || length > XATTR_NAME_MAX)
        return fail(size > XATTR_SIZE_MAX ? E2BIG : ERANGE);
    char *both = malloc(length + size + 1);
    if (!both)
        return -1;
    memcpy(mempcpy(both, name, length), value, size);
    long result = at_either(
        at, fd, CALL("setxattr", {length, flags}, .input = both, .input_size = length + size));
    free(both);
    return result;
}

THREE_FORMS(ssize_t, getxattr, 0, (const char *name, void *value, size_t size),
            (name, value, size), send_get)
THREE_FORMS(ssize_t, listxattr, 0, (char *names, size_t size), (names, size), send_list)
THREE_FORMS(int, removexattr, CHANGES, (const char *name), (name), send_remove)
THREE_FORMS(int, setxattr, CHANGES, (const char *name, const void *value, size_t size, int flags),
            (name, value, size, flags), send_set)
