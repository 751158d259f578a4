/* Opening by name, temporary names included. */
#include "preload.h"

#include <sys/random.h>

int open_with(int dirfd, const char *path, int flags, mode_t mode, int how)
{
    bool exclusive = (flags & (O_CREAT | O_EXCL)) == (O_CREAT | O_EXCL);
    struct place at;
    locate(&at, dirfd, path, how | (flags & O_NOFOLLOW || exclusive ? 0 : FOLLOW));
    if (at.in_volume) {
        uint64_t id;
        int fd = new_descriptor(flags & O_CLOEXEC, &id);
        if (fd < 0)
            return -1;
        long result = at_place(&at, CALL("open", {id, flags, mode}));
        if (result >= 0)
            return fd;
        discard(fd);
        if (result != ON_HOST)
            return -1;
    }
    return REAL(openat)(at.dirfd, at.path, flags, mode);
}

/* A directory's descriptor counts, since `cp FILE ..` makes its copy through one. */
static int open_at(int dirfd, const char *path, int flags, mode_t mode)
{
    bool changes = flags & (O_ACCMODE | O_CREAT | O_TRUNC | O_DIRECTORY | O_PATH);
    return open_with(dirfd, path, flags, mode, changes ? CHANGES : 0);
}

#define MODE_AFTER(flags)                                                                    \
    ({                                                                                       \
        va_list rest;                                                                        \
        va_start(rest, flags);                                                               \
        bool given = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;                    \
        mode_t mode = given ? va_arg(rest, mode_t) : 0;                                      \
        va_end(rest);                                                                        \
        mode;                                                                                \
    })

EXPORT int openat(int dirfd, const char *path, int flags, ...)
{
    return open_at(dirfd, path, flags, MODE_AFTER(flags));
}
ALIAS(openat64, openat);

EXPORT int open(const char *path, int flags, ...)
{
    return open_at(AT_FDCWD, path, flags, MODE_AFTER(flags));
}
ALIAS(open64, open);
ALIAS(__open, open);
ALIAS(__open64, open);

EXPORT int __openat_2(int dirfd, const char *path, int flags)
{
    if (flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE)
        return REAL(__openat_2)(dirfd, path, flags); /* which aborts, for want of a mode */
    return open_at(dirfd, path, flags, 0);
}
ALIAS(__openat64_2, __openat_2);

EXPORT int __open_2(const char *path, int flags)
{
    return __openat_2(AT_FDCWD, path, flags);
}
ALIAS(__open64_2, __open_2);

EXPORT int creat(const char *path, mode_t mode)
{
    return open_at(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}
ALIAS(creat64, creat);

static int make_temporary(char *template, int suffix, int flags, bool directory)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
    size_t length = strlen(template);
    if (suffix < 0 || length < 6 + (size_t)suffix)
        return fail(EINVAL);
    char *blank = template + length - suffix - 6;
    if (memcmp(blank, "XXXXXX", 6) != 0)
        return fail(EINVAL);
    flags = (flags & ~O_ACCMODE) | O_RDWR | O_CREAT | O_EXCL;
    for (int attempt = 0; attempt < TMP_MAX; attempt++) {
        unsigned char noise[6];
        if (getrandom(noise, sizeof noise, 0) != sizeof noise)
            return -1;
        for (int position = 0; position < 6; position++)
            blank[position] = letters[noise[position] % (sizeof letters - 1)];
        int result = directory ? mkdir(template, 0700) : open(template, flags, 0600);
        if (result >= 0 || errno != EEXIST)
            return result;
    }
    return -1;
}

EXPORT int mkostemps(char *template, int suffix, int flags)
{
    if (starts_in_volume(AT_FDCWD, template))
        return make_temporary(template, suffix, flags, false);
    return REAL(mkostemps)(template, suffix, flags);
}
ALIAS(mkostemps64, mkostemps);

EXPORT int mkstemps(char *template, int suffix)
{
    return mkostemps(template, suffix, 0);
}
ALIAS(mkstemps64, mkstemps);

EXPORT int mkostemp(char *template, int flags)
{
    return mkostemps(template, 0, flags);
}
ALIAS(mkostemp64, mkostemp);

EXPORT int mkstemp(char *template)
{
    return mkostemps(template, 0, 0);
}
ALIAS(mkstemp64, mkstemp);

EXPORT char *mkdtemp(char *template)
{
    if (starts_in_volume(AT_FDCWD, template))
        return make_temporary(template, 0, 0, true) < 0 ? NULL : template;
    return REAL(mkdtemp)(template);
}

/* glibc's own ignores TMPDIR, which is how a user keeps scratch files off the host. */
EXPORT FILE *tmpfile(void)
{
    const char *directory = find_variable(environ, "TMPDIR=");
    if (!directory || !*directory || !starts_in_volume(AT_FDCWD, directory))
        return REAL(tmpfile)();
    char template[strlen(directory) + sizeof "/tmpfXXXXXX"];
    strcpy(stpcpy(template, directory), "/tmpfXXXXXX");
    int fd = mkstemp(template);
    if (fd < 0)
        return NULL;
    unlink(template);
    FILE *stream = fdopen(fd, "w+");
    if (!stream)
        discard(fd);
    return stream;
}
ALIAS(tmpfile64, tmpfile);
