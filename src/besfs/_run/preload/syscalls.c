/* libc's `syscall`, by which libuv and others make the calls that libc was late to wrap.
 *
 * A call about the volume goes to this library's function of the same meaning. Any other goes to
 * the kernel as it came, since libc's wrappers differ from it in small ways.
 */
#include "preload.h"

#include <dirent.h>
#include <linux/openat2.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/statfs.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <utime.h>

/* Newer than some headers, and the same on every architecture. */
enum { FCHMODAT2 = 452, SETXATTRAT = 463, GETXATTRAT, LISTXATTRAT, REMOVEXATTRAT };

#define P(argument) ((void *)(argument))

static bool is_file(int fd)
{
    return descriptor_id(fd);
}

/* Following the last link or not, since the function that is called settles which. */
static bool is_at(int dirfd, long path)
{
    return path ? starts_in_volume(dirfd, P(path)) : is_file(dirfd);
}

static bool is_path(long path)
{
    return is_at(AT_FDCWD, path);
}

/* ENOSYS is the answer on which callers resolve the path themselves. */
static long open_how(int dirfd, const char *path, const struct open_how *how, size_t size)
{
    if (!how || size < sizeof *how || how->flags > INT_MAX || how->mode > 07777)
        return fail(how ? EINVAL : EFAULT);
    if (how->resolve || size > sizeof *how)
        return fail(ENOSYS);
    return openat(dirfd, path, how->flags, (mode_t)how->mode);
}

static long name_cwd(char *buffer, size_t size)
{
    if (!buffer || !size)
        return fail(size ? EFAULT : ERANGE);
    return getcwd(buffer, size) ? (long)strlen(buffer) + 1 : -1;
}

#define SERVE(name, concerns_volume, answer)                                                 \
    case SYS_##name:                                                                         \
        return (concerns_volume) ? (long)(answer) : ON_HOST

/* Where the function has the call's name, and its first argument says whose it is. */
#define ON_FILE(name, ...) SERVE(name, is_file(a), name(a, ##__VA_ARGS__))
#define ON_PATH(name, ...) SERVE(name, is_path(a), name(P(a), ##__VA_ARGS__))
#define ON_PATH_AT(name, ...) SERVE(name, is_at(a, b), name(a, P(b), ##__VA_ARGS__))
#define IN_THREE_FORMS(name, ...)                                                            \
    ON_PATH(name, __VA_ARGS__);                                                              \
    ON_PATH(l##name, __VA_ARGS__);                                                           \
    ON_FILE(f##name, __VA_ARGS__)

static long serve(long number, long a, long b, long c, long d, long e, long f)
{
    switch (number) {
        ON_FILE(close);
        ON_FILE(read, P(b), c);
        ON_FILE(write, P(b), c);
        ON_FILE(pread64, P(b), c, d);
        ON_FILE(pwrite64, P(b), c, d);
        ON_FILE(readv, P(b), c);
        ON_FILE(writev, P(b), c);
        ON_FILE(preadv, P(b), c, d);
        ON_FILE(pwritev, P(b), c, d);
        ON_FILE(preadv2, P(b), c, d, f);
        ON_FILE(pwritev2, P(b), c, d, f);
        ON_FILE(lseek, b, c);
        ON_FILE(ftruncate, b);
        ON_FILE(fallocate, b, c, d);
        ON_FILE(fsync);
        ON_FILE(fdatasync);
        ON_FILE(syncfs);
        ON_FILE(sync_file_range, b, c, d);
        ON_FILE(fcntl, b, c);
        ON_FILE(flock, b);
        ON_FILE(ioctl, (unsigned)b, c);
        ON_FILE(fstat, P(b));
        ON_FILE(fstatfs, P(b));
        ON_FILE(fchmod, b);
        ON_FILE(fchown, b, c);
        ON_FILE(fchdir);
        ON_FILE(getdents64, P(b), (unsigned)c);
        SERVE(fadvise64, is_file(a), posix_fadvise(a, b, c, d));
        SERVE(dup3, is_file(b), dup3(a, b, c));
        SERVE(mmap, is_file(e), mmap(P(a), b, c, d, e, f));
        SERVE(epoll_ctl, is_file(c), epoll_ctl(a, b, c, P(d)));
        SERVE(sendfile, is_file(a) || is_file(b), sendfile(a, b, P(c), d));
        SERVE(splice, is_file(a) || is_file(c), splice(a, P(b), c, P(d), e, f));
        SERVE(copy_file_range, is_file(a) || is_file(c), copy_file_range(a, P(b), c, P(d), e, f));

        ON_PATH(chdir);
        ON_PATH(truncate, b);
        ON_PATH(statfs, P(b));
        IN_THREE_FORMS(getxattr, P(b), P(c), d);
        IN_THREE_FORMS(setxattr, P(b), P(c), d, e);
        IN_THREE_FORMS(listxattr, P(b), c);
        IN_THREE_FORMS(removexattr, P(b));
        ON_PATH_AT(openat, c, (mode_t)d);
        ON_PATH_AT(statx, c, d, P(e));
        ON_PATH_AT(mkdirat, c);
        ON_PATH_AT(mknodat, c, (unsigned)d);
        ON_PATH_AT(unlinkat, c);
        ON_PATH_AT(fchownat, c, d, e);
        SERVE(readlinkat, is_at(a, b), readlinkat(a, P(b), P(c), (int)d));
        SERVE(openat2, is_at(a, b), open_how(a, P(b), P(c), d));
        SERVE(newfstatat, is_at(a, b), fstatat(a, P(b), P(c), d));
        SERVE(faccessat, is_at(a, b), faccessat(a, P(b), c, 0));
        SERVE(faccessat2, is_at(a, b), faccessat(a, P(b), c, d));
        SERVE(fchmodat, is_at(a, b), fchmodat(a, P(b), c, 0));
        SERVE(utimensat, is_at(a, b), b ? utimensat(a, P(b), P(c), d) : futimens(a, P(c)));
        SERVE(symlinkat, is_at(b, c), symlinkat(P(a), b, P(c)));
        SERVE(linkat, is_at(a, b) || is_at(c, d), linkat(a, P(b), c, P(d), e));
        SERVE(renameat2, is_at(a, b) || is_at(c, d), renameat2(a, P(b), c, P(d), e));
        SERVE(inotify_add_watch, is_path(b), inotify_add_watch(a, P(b), c));
        SERVE(getcwd, cwd_id(), name_cwd(P(a), b));

        /* These concern the library whatever they name. */
        SERVE(execve, true, execve(P(a), P(b), P(c)));
        SERVE(execveat, true, execveat(a, P(b), P(c), P(d), e));
        SERVE(bind, true, bind(a, (struct sockaddr *)b, c));
        SERVE(msync, true, msync(P(a), b, c));
        SERVE(umask, true, umask(a));
        SERVE(sync, true, (sync(), 0));
        SERVE(ppoll, true, poll_files(P(a), (unsigned)b));
        SERVE(pselect6, true, select_files(a, P(b), P(c), P(d)));
        /* A ring's calls would pass us by. Its users expect a kernel that has none. */
        SERVE(io_uring_setup, true, fail(ENOSYS));

#ifdef SYS_renameat
        SERVE(renameat, is_at(a, b) || is_at(c, d), renameat(a, P(b), c, P(d)));
#endif
#ifdef SYS_open /* Newer architectures have only the forms above. */
        ON_PATH(open, b, (mode_t)c);
        ON_PATH(creat, b);
        ON_PATH(stat, P(b));
        ON_PATH(lstat, P(b));
        ON_PATH(access, b);
        ON_PATH(readlink, P(b), (int)c);
        ON_PATH(mkdir, b);
        ON_PATH(mknod, b, (unsigned)c);
        ON_PATH(unlink);
        ON_PATH(rmdir);
        ON_PATH(chmod, b);
        ON_PATH(chown, b, c);
        ON_PATH(lchown, b, c);
        ON_PATH(utime, P(b));
        ON_PATH(utimes, P(b));
        ON_PATH_AT(futimesat, P(c));
        SERVE(symlink, is_path(b), symlink(P(a), P(b)));
        SERVE(link, is_path(a) || is_path(b), link(P(a), P(b)));
        SERVE(rename, is_path(a) || is_path(b), rename(P(a), P(b)));
        SERVE(dup2, is_file(b), dup2(a, b));
        SERVE(poll, true, poll_files(P(a), (unsigned)b));
        SERVE(select, true, select_files(a, P(b), P(c), P(d)));
#endif
    case FCHMODAT2:
        return is_at(a, b) ? fchmodat(a, P(b), c, d) : ON_HOST;
    case SETXATTRAT ... REMOVEXATTRAT:
        return is_at(a, b) ? fail(ENOSYS) : ON_HOST;
    default:
        return ON_HOST;
    }
}

/* As in libc, six are taken however many were given. */
#define TAKE_ARGUMENTS(all)                                                                  \
    long all[6];                                                                             \
    va_list rest;                                                                            \
    va_start(rest, number);                                                                  \
    for (int index = 0; index < 6; index++)                                                  \
        all[index] = va_arg(rest, long);                                                     \
    va_end(rest)
#define SPREAD(all) all[0], all[1], all[2], all[3], all[4], all[5]

long kernel(long number, ...)
{
    TAKE_ARGUMENTS(all);
    return REAL(syscall)(number, SPREAD(all));
}

EXPORT long syscall(long number, ...)
{
    TAKE_ARGUMENTS(all);
    return OR_HOST(settings()->active ? serve(number, SPREAD(all)) : ON_HOST,
                   kernel(number, SPREAD(all)));
}
