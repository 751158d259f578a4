/* Adding, removing and moving names. */
#include "preload.h"

#include <stddef.h>
#include <sys/socket.h>
#include <sys/un.h>

EXPORT int mkdirat(int dirfd, const char *path, mode_t mode)
{
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, CHANGES, CALL("mkdir", {mode})),
                   REAL(mkdirat)(at.dirfd, at.path, mode));
}

EXPORT int mkdir(const char *path, mode_t mode)
{
    return mkdirat(AT_FDCWD, path, mode);
}

EXPORT int mknodat(int dirfd, const char *path, mode_t mode, dev_t device)
{
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, CHANGES, CALL("mknod", {mode, device})),
                   REAL(mknodat)(at.dirfd, at.path, mode, device));
}

EXPORT int mknod(const char *path, mode_t mode, dev_t device)
{
    return mknodat(AT_FDCWD, path, mode, device);
}

EXPORT int mkfifoat(int dirfd, const char *path, mode_t mode)
{
    return mknodat(dirfd, path, mode | S_IFIFO, 0);
}

EXPORT int mkfifo(const char *path, mode_t mode)
{
    return mkfifoat(AT_FDCWD, path, mode);
}

/* Only the kernel can give a socket a name. */
EXPORT int bind(int fd, __CONST_SOCKADDR_ARG any, socklen_t size)
{
    const struct sockaddr_un *address = any.__sockaddr_un__;
    size_t start = offsetof(struct sockaddr_un, sun_path);
    if (address && size > start && size <= sizeof *address && address->sun_family == AF_UNIX &&
        address->sun_path[0]) {
        char path[sizeof address->sun_path + 1] = {0};
        if (starts_in_volume(AT_FDCWD, memcpy(path, address->sun_path, size - start)))
            return fail(EOPNOTSUPP);
    }
    return REAL(bind)(fd, any, size);
}

EXPORT int symlinkat(const char *text, int dirfd, const char *path)
{
    struct place at;
    struct call *call = CALL("symlink", .input = text, .input_size = strnlen(text, PATH_MAX));
    return OR_HOST(on_path(&at, dirfd, path, CHANGES, call),
                   REAL(symlinkat)(text, at.dirfd, at.path));
}

EXPORT int symlink(const char *text, const char *path)
{
    return symlinkat(text, AT_FDCWD, path);
}

EXPORT int unlinkat(int dirfd, const char *path, int flags)
{
    if (flags & ~AT_REMOVEDIR)
        return fail(EINVAL);
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, CHANGES, CALL(flags ? "rmdir" : "unlink")),
                   REAL(unlinkat)(at.dirfd, at.path, flags));
}

EXPORT int unlink(const char *path)
{
    return unlinkat(AT_FDCWD, path, 0);
}

EXPORT int rmdir(const char *path)
{
    return unlinkat(AT_FDCWD, path, AT_REMOVEDIR);
}

EXPORT int remove(const char *path)
{
    int result = unlink(path);
    return result < 0 && errno == EISDIR ? rmdir(path) : result;
}

/* Finds out where each of two paths ends, and makes the call if both end in the volume. */
static long between(struct place *from, struct place *to, const char *name, unsigned flags)
{
    long first = at_place(from, CALL("reach"));
    if (first == -1)
        return -1;
    long second = at_place(to, CALL("reach"));
    if (second == -1)
        return -1;
    if (first == ON_HOST || second == ON_HOST)
        return first == second ? ON_HOST : fail(EXDEV);
    const struct target *other = &to->target;
    struct call *call = CALL(name, {other->base, other->id, flags}, .input = other->path,
                             .input_size = strlen(other->path));
    long result = ask(&from->target, call, from->buffer);
    return result < -1 ? fail(EXDEV) : result; /* Another process has changed a link since. */
}

EXPORT int renameat2(int from_dirfd, const char *from_path, int to_dirfd, const char *to_path,
                     unsigned flags)
{
    struct place from, to;
    locate(&from, from_dirfd, from_path, CHANGES);
    locate(&to, to_dirfd, to_path, CHANGES);
    return OR_HOST(between(&from, &to, "rename", flags),
                   REAL(renameat2)(from.dirfd, from.path, to.dirfd, to.path, flags));
}

EXPORT int renameat(int from_dirfd, const char *from_path, int to_dirfd, const char *to_path)
{
    return renameat2(from_dirfd, from_path, to_dirfd, to_path, 0);
}

EXPORT int rename(const char *from_path, const char *to_path)
{
    return renameat2(AT_FDCWD, from_path, AT_FDCWD, to_path, 0);
}

EXPORT int linkat(int from_dirfd, const char *from_path, int to_dirfd, const char *to_path,
                  int flags)
{
    if (flags & ~(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH))
        return fail(EINVAL);
    struct place from, to;
    int how = (flags & AT_SYMLINK_FOLLOW ? FOLLOW : 0) | (flags & AT_EMPTY_PATH ? ITSELF : 0);
    locate(&from, from_dirfd, from_path, how);
    locate(&to, to_dirfd, to_path, CHANGES);
    return OR_HOST(between(&from, &to, "link", 0),
                   REAL(linkat)(from.dirfd, from.path, to.dirfd, to.path, flags));
}

EXPORT int link(const char *from_path, const char *to_path)
{
    return linkat(AT_FDCWD, from_path, AT_FDCWD, to_path, 0);
}
