/* fcntl, ioctl and locks. */
#include "preload.h"

#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>

enum holder { PROCESS, OPEN_FILE, WHOLE_FILE };

/* The server says when to try again and grants nothing then, so a signal leaves no lock held. */
static int set_lock(int fd, enum holder holder, const struct flock *lock, bool wait)
{
    struct call *call =
        CALL("lock", {holder, lock->l_type, lock->l_whence, lock->l_start, lock->l_len});
    struct call waiting = *call;
    waiting.name = "await_lock";
    waiting.waits = true;
    if (holder == PROCESS)
        note_record_lock();
    while (on_descriptor(fd, call) < 0)
        if (!wait || errno != EAGAIN || on_descriptor(fd, &waiting) < 0)
            return -1;
    return 0;
}

static int get_lock(int fd, enum holder holder, struct flock *lock)
{
    int64_t found[4];
    struct call *call =
        CALL("test_lock", {holder, lock->l_type, lock->l_whence, lock->l_start, lock->l_len},
             .output = found, .capacity = sizeof found);
    long size = on_descriptor(fd, call);
    if (size < 0)
        return -1;
    if (size == 0)
        lock->l_type = F_UNLCK;
    else
        *lock = (struct flock){.l_type = found[0], .l_whence = SEEK_SET, .l_start = found[1],
                               .l_len = found[2], .l_pid = found[3]};
    return 0;
}

static long control(int fd, int command, void *argument)
{
    switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
    case F_GETFD:
    case F_SETFD:
        return ON_HOST;
    case F_GETFL:
        return on_descriptor(fd, CALL("get_flags"));
    case F_SETFL:
        return on_descriptor(fd, CALL("set_flags", {(int)(intptr_t)argument}));
    case F_GETLK:
    case F_OFD_GETLK:
        return get_lock(fd, command == F_GETLK ? PROCESS : OPEN_FILE, argument);
    case F_SETLK:
    case F_SETLKW:
        return set_lock(fd, PROCESS, argument, command == F_SETLKW);
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
        return set_lock(fd, OPEN_FILE, argument, command == F_OFD_SETLKW);
    default:
        return fail(EINVAL);
    }
}

#define ARGUMENT_AFTER(last)                                                                 \
    ({                                                                                       \
        va_list rest;                                                                        \
        va_start(rest, last);                                                                \
        void *pointer = va_arg(rest, void *);                                                \
        va_end(rest);                                                                        \
        pointer;                                                                             \
    })

EXPORT int fcntl(int fd, int command, ...)
{
    void *argument = ARGUMENT_AFTER(command);
    return OR_HOST(descriptor_id(fd) ? control(fd, command, argument) : ON_HOST,
                   REAL(fcntl)(fd, command, argument));
}
ALIAS(fcntl64, fcntl);
ALIAS(__fcntl, fcntl);

EXPORT int flock(int fd, int operation)
{
    if (!descriptor_id(fd))
        return REAL(flock)(fd, operation);
    int kind = operation & ~LOCK_NB;
    if (kind != LOCK_SH && kind != LOCK_EX && kind != LOCK_UN)
        return fail(EINVAL);
    struct flock lock = {.l_type = kind == LOCK_SH ? F_RDLCK : kind == LOCK_EX ? F_WRLCK : F_UNLCK};
    return set_lock(fd, WHOLE_FILE, &lock, !(operation & LOCK_NB));
}

EXPORT int lockf(int fd, int command, off_t size)
{
    if (!descriptor_id(fd))
        return REAL(lockf)(fd, command, size);
    struct flock lock = {
        .l_type = command == F_ULOCK ? F_UNLCK : F_WRLCK, .l_whence = SEEK_CUR, .l_len = size};
    if (command == F_LOCK || command == F_TLOCK || command == F_ULOCK)
        return set_lock(fd, PROCESS, &lock, command == F_LOCK);
    if (command != F_TEST)
        return fail(EINVAL);
    if (get_lock(fd, PROCESS, &lock) < 0)
        return -1;
    return lock.l_type == F_UNLCK ? 0 : fail(EACCES);
}
ALIAS(lockf64, lockf);

static int count_unread(int fd, int *count)
{
    struct stat file;
    off_t cursor = lseek(fd, 0, SEEK_CUR);
    if (cursor < 0 || fstat(fd, &file) < 0)
        return -1;
    *count = file.st_size - cursor;
    return 0;
}

static int set_nonblocking(int fd, bool wanted)
{
    int flags = fcntl(fd, F_GETFL);
    return flags < 0 ? -1 : fcntl(fd, F_SETFL, wanted ? flags | O_NONBLOCK : flags & ~O_NONBLOCK);
}

/* The kernel itself refuses to clone from the volume into a file of the host. */
EXPORT int ioctl(int fd, unsigned long request, ...)
{
    void *argument = ARGUMENT_AFTER(request);
    if (request == FIOCLEX || request == FIONCLEX || !descriptor_id(fd))
        return REAL(ioctl)(fd, request, argument);
    if (request == FIONREAD)
        return count_unread(fd, argument);
    if (request == FIONBIO)
        return set_nonblocking(fd, *(int *)argument);
    return fail(request == FICLONE || request == FICLONERANGE ? EOPNOTSUPP : ENOTTY);
}
