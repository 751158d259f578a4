/* The connection to the `besfs run` process: one request, then one reply.
 *
 * Threads take turns on one connection, with signals blocked so that a handler cannot cut in.
 * System calls are made directly, since libc's are points at which a thread can be cancelled.
 */
#include "preload.h"

#include <pthread.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>

struct request {
    char name[16];
    uint64_t id;
    int64_t numbers[5];
    uint32_t base, how, pid, uid, gid, umask, path_size, input_size;
};

struct reply {
    int64_t result; /* or minus an errno */
    uint32_t kind, size;
};
enum { REPLY_DONE, REPLY_LEAVES, REPLY_NOT_OURS, REPLY_POLLING = 1 << 16 };

#define MOMENT 150000   /* nanoseconds */
#define LONGEST_REST 64 /* requests */

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static pid_t owner; /* A child of vfork shares what follows, and must leave it alone. */
static int shared = -1;
static struct stat shared_identity;
static mode_t owner_umask;
static _Atomic bool server_polls;

bool leads_to_server(int fd)
{
    struct sockaddr_un peer = {0};
    socklen_t size = sizeof peer;
    return fd >= 0 && getpeername(fd, (struct sockaddr *)&peer, &size) == 0 &&
           peer.sun_family == AF_UNIX &&
           strncmp(peer.sun_path, settings()->socket, sizeof peer.sun_path) == 0;
}

/* The program may have closed it, and have something of its own at that number by now. The
 * inode does not settle that, since a library OS may give every socket the same.
 */
static bool shared_is_open(void)
{
    struct stat now;
    return leads_to_server(shared) && kernel(SYS_fstat, shared, &now) == 0 &&
           now.st_ino == shared_identity.st_ino && now.st_dev == shared_identity.st_dev;
}

static mode_t probe_umask(void)
{
    mode_t mask = kernel(SYS_umask, 0777);
    kernel(SYS_umask, mask);
    return mask;
}

static void take_ownership(void)
{
    if (shared_is_open())
        discard(shared);
    shared = -1;
    turn = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    owner_umask = probe_umask();
    owner = getpid();
}

__attribute__((constructor)) static void follow_forks(void)
{
    take_ownership();
    pthread_atfork(NULL, NULL, take_ownership);
}

bool is_own_process(void)
{
    return getpid() == owner;
}

void keep_no_connection(void)
{
    owner = 0;
}

EXPORT mode_t umask(mode_t mask)
{
    if (is_own_process())
        owner_umask = mask & 0777;
    return REAL(umask)(mask);
}

/* Once `besfs run` has gone, another user could listen where it did. */
static bool is_trusted_peer(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
        return errno == ENOPROTOOPT; /* a library OS, whose sockets no outsider can reach */
    return peer.uid == geteuid();
}

static int connect_to_server(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strcpy(address.sun_path, settings()->socket);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (kernel(SYS_connect, fd, &address, sizeof address) < 0)
        errno = errno == EACCES || errno == EINTR ? errno : EIO;
    else if (is_trusted_peer(fd))
        return fd;
    else
        errno = EACCES;
    discard(fd);
    return -1;
}

/* Programs count on which low numbers are free. */
static int out_of_the_way(int fd, int lowest)
{
    for (; lowest > fd; lowest /= 2) {
        int moved = kernel(SYS_fcntl, fd, F_DUPFD_CLOEXEC, lowest);
        if (moved >= 0) {
            discard(fd);
            return moved;
        }
    }
    return fd;
}

static int shared_connection(void)
{
    if (shared_is_open())
        return shared;
    if ((shared = connect_to_server()) < 0)
        return -1;
    shared = out_of_the_way(shared, 800);
    kernel(SYS_fstat, shared, &shared_identity);
    return shared;
}

static bool send_all(int fd, struct iovec *parts, size_t count)
{
    while (count > 0) {
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = count};
        long sent = kernel(SYS_sendmsg, fd, &message, MSG_NOSIGNAL);
        if (sent < 0)
            return false;
        for (; count > 0 && (size_t)sent >= parts->iov_len; parts++, count--)
            sent -= parts->iov_len;
        if (count > 0)
            *parts = (struct iovec){(char *)parts->iov_base + sent, parts->iov_len - sent};
    }
    return true;
}

static bool receive_all(int fd, void *buffer, size_t size)
{
    for (size_t done = 0; done < size;) {
        long got = kernel(SYS_recvfrom, fd, (char *)buffer + done, size - done, 0, NULL, NULL);
        if (got == 0)
            errno = EIO;
        if (got <= 0)
            return false;
        done += got;
    }
    return true;
}

/* A descriptor comes with the first byte. */
static bool receive_with_loan(int fd, struct reply *reply, int *loan)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof *loan)];
    struct msghdr message = {.msg_iov = &(struct iovec){reply, sizeof *reply}, .msg_iovlen = 1,
                             .msg_control = control, .msg_controllen = sizeof control};
    long got = kernel(SYS_recvmsg, fd, &message, MSG_CMSG_CLOEXEC);
    if (got < 0) /* A library OS that passes no descriptors may not know the flag. */
        return errno == EOPNOTSUPP && receive_all(fd, reply, sizeof *reply);
    struct cmsghdr *rights = CMSG_FIRSTHDR(&message);
    if (rights && rights->cmsg_type == SCM_RIGHTS && rights->cmsg_len == CMSG_LEN(sizeof *loan))
        memcpy(loan, CMSG_DATA(rights), sizeof *loan);
    return receive_all(fd, (char *)reply + got, sizeof *reply - got);
}

static int64_t nanoseconds(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

/* Being woken takes longer than most answers. As in _serving/polling.py, looking in vain is
 * followed by ever longer rests: the two cores may be one underneath.
 */
static void look_for_a_moment(int fd)
{
    static _Atomic int rest, next_rest;
    if (rest > 0) {
        rest--;
        return;
    }
    struct pollfd entry = {.fd = fd, .events = POLLIN};
    for (int64_t end = nanoseconds() + MOMENT; nanoseconds() < end;) {
        if (kernel(SYS_ppoll, &entry, 1, &(struct timespec){0}, NULL, 0) != 0) {
            next_rest = 0;
            return;
        }
    }
    rest = next_rest;
    next_rest = next_rest < LONGEST_REST / 2 ? 2 * next_rest + 1 : LONGEST_REST;
}

static bool exchange(int fd, const struct target *target, const struct call *call,
                     struct reply *reply, char *elsewhere)
{
    pid_t pid = getpid();
    struct request request = {
        .id = target->id,
        .base = target->base,
        .how = target->how,
        .pid = pid,
        .uid = geteuid(),
        .gid = getegid(),
        .umask = pid == owner ? owner_umask : probe_umask(),
        .path_size = target->path ? strlen(target->path) : 0,
        .input_size = call->input_size,
    };
    memcpy(request.name, call->name, strnlen(call->name, sizeof request.name));
    memcpy(request.numbers, call->numbers, sizeof request.numbers);
    struct iovec parts[] = {
        {&request, sizeof request},
        {(void *)target->path, request.path_size},
        {(void *)call->input, call->input_size},
    };
    if (!send_all(fd, parts, 3))
        return false;
    if (server_polls && !call->waits)
        look_for_a_moment(fd);
    if (!(call->loan ? receive_with_loan(fd, reply, call->loan)
                     : receive_all(fd, reply, sizeof *reply)))
        return false;
    server_polls = reply->kind & REPLY_POLLING;
    reply->kind &= ~REPLY_POLLING;
    bool leaves = reply->kind == REPLY_LEAVES;
    if (reply->size > (!leaves ? call->capacity : elsewhere ? PATH_MAX : 0)) {
        errno = EIO;
        return false;
    }
    return receive_all(fd, leaves ? elsewhere : call->output, reply->size);
}

static bool exchange_alone(const struct target *target, const struct call *call,
                           struct reply *reply, char *elsewhere)
{
    int fd = connect_to_server();
    if (fd < 0)
        return false;
    bool done = exchange(fd, target, call, reply, elsewhere);
    discard(fd);
    return done;
}

int lasting_connection(const struct call *first)
{
    struct reply reply;
    int fd = connect_to_server();
    if (fd >= 0 && exchange(fd, &(struct target){.base = FROM_ROOT}, first, &reply, NULL))
        return out_of_the_way(fd, 832); /* never at a number that the shared one has had */
    discard(fd);
    return -1;
}

static bool exchange_in_turn(const struct target *target, const struct call *call,
                             struct reply *reply, char *elsewhere)
{
    pthread_mutex_lock(&turn);
    int fd = shared_connection();
    bool done = fd >= 0 && exchange(fd, target, call, reply, elsewhere);
    if (fd >= 0 && !done) { /* Half a message may be left in it. */
        discard(fd);
        shared = -1;
    }
    pthread_mutex_unlock(&turn);
    return done;
}

long ask(const struct target *target, const struct call *call, char *elsewhere)
{
    int saved = errno;
    struct reply reply;
    bool done;
    if (call->waits) {
        done = exchange_alone(target, call, &reply, elsewhere);
    } else {
        sigset_t all, before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        done = is_own_process() ? exchange_in_turn(target, call, &reply, elsewhere)
                                : exchange_alone(target, call, &reply, elsewhere);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    if (!done) {
        bool meaningful = errno == EFAULT || errno == EINTR || errno == EACCES || errno == EMFILE;
        return fail(meaningful ? errno : EIO);
    }
    errno = saved;
    if (reply.kind != REPLY_DONE)
        return reply.kind == REPLY_LEAVES ? LEAVES : ON_HOST;
    return reply.result < 0 ? fail(-reply.result) : reply.result;
}
