/* A file is always ready. The socket that stands for one is always readable but never writable. */
#include "preload.h"

#include <sys/epoll.h>

void __chk_fail(void) __attribute__((noreturn));

static bool awaits_writing(const struct pollfd *entry)
{
    return entry->events & (POLLOUT | POLLWRNORM) && descriptor_id(entry->fd);
}

long poll_files(struct pollfd *entries, nfds_t count)
{
    nfds_t first = 0;
    while (first < count && !awaits_writing(&entries[first]))
        first++;
    if (first == count)
        return ON_HOST;
    int ready = REAL(poll)(entries, count, 0);
    for (nfds_t index = first; ready >= 0 && index < count; index++) {
        if (awaits_writing(&entries[index])) {
            ready += entries[index].revents == 0;
            entries[index].revents |= entries[index].events & (POLLOUT | POLLWRNORM);
        }
    }
    return ready;
}

/* glibc declares the entries write-only, so GCC takes reading them for a mistake. */
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

EXPORT int poll(struct pollfd *entries, nfds_t count, int timeout)
{
    return OR_HOST(poll_files(entries, count), REAL(poll)(entries, count, timeout));
}

EXPORT int __poll_chk(struct pollfd *entries, nfds_t count, int timeout, size_t capacity)
{
    if (capacity / sizeof *entries < count)
        __chk_fail();
    return poll(entries, count, timeout);
}

EXPORT int ppoll(struct pollfd *entries, nfds_t count, const struct timespec *timeout,
                 const sigset_t *mask)
{
    return OR_HOST(poll_files(entries, count), REAL(ppoll)(entries, count, timeout, mask));
}

long select_files(int count, fd_set *reading, fd_set *writing, fd_set *failing)
{
    fd_set files;
    FD_ZERO(&files);
    int found = 0;
    for (int fd = 0; writing && fd < count && fd < FD_SETSIZE; fd++) {
        if (FD_ISSET(fd, writing) && descriptor_id(fd)) {
            FD_SET(fd, &files);
            found++;
        }
    }
    if (!found)
        return ON_HOST;
    int ready = REAL(select)(count, reading, writing, failing, &(struct timeval){0});
    for (int fd = 0; ready >= 0 && fd < count && fd < FD_SETSIZE; fd++)
        if (FD_ISSET(fd, &files))
            FD_SET(fd, writing);
    return ready < 0 ? -1 : ready + found;
}

EXPORT int select(int count, fd_set *reading, fd_set *writing, fd_set *failing,
                  struct timeval *timeout)
{
    return OR_HOST(select_files(count, reading, writing, failing),
                   REAL(select)(count, reading, writing, failing, timeout));
}

EXPORT int pselect(int count, fd_set *reading, fd_set *writing, fd_set *failing,
                   const struct timespec *timeout, const sigset_t *mask)
{
    return OR_HOST(select_files(count, reading, writing, failing),
                   REAL(pselect)(count, reading, writing, failing, timeout, mask));
}

EXPORT int epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
    if (operation == EPOLL_CTL_ADD && descriptor_id(fd))
        return fail(EPERM);
    return REAL(epoll_ctl)(epoll, operation, fd, event);
}
