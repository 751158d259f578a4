/* What stands for a file of the volume in the program's descriptor table.
 *
 * It is a listening socket that never accepts, so the kernel refuses to read, write, map or
 * reopen it. Its address carries the open file's id. The server can bind that address only
 * once the last copy in any process has been closed. It must not connect there instead: on SGX,
 * Gramine ends a process whose connection is never accepted.
 */
#include "preload.h"

#include <stddef.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>

static const char mark[] = "\0besfs-run/";
#define MARK_SIZE (sizeof mark - 1)
#define ADDRESS_SIZE (offsetof(struct sockaddr_un, sun_path) + MARK_SIZE + 16)

void discard(int fd)
{
    int saved = errno;
    kernel(SYS_close, fd);
    errno = saved;
}

uint64_t new_id(void)
{
    uint64_t id;
    return kernel(SYS_getrandom, &id, sizeof id, 0) == sizeof id ? id >> 1 | 1 : 0;
}

char *write_digits(char *at, uint64_t id)
{
    for (int shift = 60; shift >= 0; shift -= 4)
        *at++ = "0123456789abcdef"[id >> shift & 15];
    return at;
}

uint64_t id_of_digits(const char *digits)
{
    uint64_t id = 0;
    for (const char *at = digits; at < digits + 16 && *at; at++)
        id = id << 4 | (*at <= '9' ? *at - '0' : *at - 'a' + 10);
    return id;
}

int new_descriptor(bool close_on_exec, uint64_t *id)
{
    if (!(*id = new_id()))
        return fail(EIO);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    write_digits(mempcpy(address.sun_path, mark, MARK_SIZE), *id);
    int fd = socket(AF_UNIX, SOCK_STREAM | (close_on_exec ? SOCK_CLOEXEC : 0), 0);
    if (fd < 0)
        return -1;
    /* Once shut down, it refuses connections and is always ready to be read, as a file is. */
    if (bind(fd, (struct sockaddr *)&address, ADDRESS_SIZE) == 0 && listen(fd, 1) == 0 &&
        shutdown(fd, SHUT_RD) == 0)
        return fd;
    discard(fd);
    return fail(EIO);
}

uint64_t descriptor_id(int fd)
{
    if (fd < 0 || !settings()->active)
        return 0;
    int saved = errno;
    struct sockaddr_un address;
    socklen_t size = sizeof address;
    bool named = getsockname(fd, (struct sockaddr *)&address, &size) == 0;
    errno = saved;
    if (!named || size != ADDRESS_SIZE || address.sun_family != AF_UNIX ||
        memcmp(address.sun_path, mark, MARK_SIZE) != 0)
        return 0;
    return id_of_digits(address.sun_path + MARK_SIZE);
}

long on_descriptor(int fd, const struct call *call)
{
    uint64_t id = descriptor_id(fd);
    return id ? ask(&(struct target){FROM_DESCRIPTOR, id, ITSELF, NULL}, call, NULL) : ON_HOST;
}

/* Locks outlast an exec, so only the server can say that a program began with none. */
static _Atomic bool has_locked, began_without_locks;

void note_record_lock(void)
{
    has_locked = true;
}

/* Closing any descriptor of a file drops the process's record locks on it. */
static void announce_close(int fd)
{
    if (began_without_locks && !has_locked)
        return;
    int saved = errno;
    if (on_descriptor(fd, CALL("close")) == 0 && is_own_process())
        began_without_locks = true;
    errno = saved;
}

EXPORT int close(int fd)
{
    announce_close(fd);
    return REAL(close)(fd);
}
ALIAS(__close, close);

static void announce_replacement(int from, int to)
{
    if (from != to && descriptor_id(to) && kernel(SYS_fcntl, from, F_GETFD) >= 0)
        announce_close(to);
}

EXPORT int dup2(int from, int to)
{
    announce_replacement(from, to);
    return REAL(dup2)(from, to);
}

EXPORT int dup3(int from, int to, int flags)
{
    announce_replacement(from, to);
    return REAL(dup3)(from, to, flags);
}
