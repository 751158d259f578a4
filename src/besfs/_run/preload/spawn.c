/* The spawns, system and popen. libc's child opens, enters and executes behind our back.
 *
 * So file actions are noted here too, and a spawn that may touch the volume is done by fork.
 */
#include "preload.h"

#include <linux/sched.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>

/* From glibc 2.39. */
__typeof__(posix_spawn) pidfd_spawn, pidfd_spawnp;

#define KNOWN_FLAGS (2 * POSIX_SPAWN_SETSID - 1)

struct action {
    struct action *previous;
    enum { OPEN, CHDIR, FCHDIR, CLOSE, CLOSE_FROM, DUP2, TAKE_TERMINAL } kind;
    int fd, other; /* the flags of OPEN, or where DUP2 puts the descriptor */
    mode_t mode;
    char path[];
};

/* The list hangs in the padding of libc's structure, which `init` zeroes. */
static struct action *last_action(const posix_spawn_file_actions_t *actions)
{
    struct action *last = NULL;
    if (actions)
        memcpy(&last, actions->__pad, sizeof last);
    return last;
}

static int note(int error, posix_spawn_file_actions_t *actions, const struct action *what,
                const char *path)
{
    if (error)
        return error;
    struct action *action = malloc(sizeof *action + strlen(path) + 1);
    if (!action)
        return ENOMEM;
    *action = *what;
    action->previous = last_action(actions);
    strcpy(action->path, path);
    memcpy(actions->__pad, &action, sizeof action);
    return 0;
}

#define NOTE(function, arguments, path, ...)                                                 \
    note(REAL(posix_spawn_file_actions_##function) arguments, actions,                       \
         &(struct action){.kind = __VA_ARGS__}, path)

EXPORT int posix_spawn_file_actions_addopen(posix_spawn_file_actions_t *actions, int fd,
                                            const char *path, int flags, mode_t mode)
{
    return NOTE(addopen, (actions, fd, path, flags, mode), path, OPEN, fd, flags, mode);
}

EXPORT int posix_spawn_file_actions_addchdir_np(posix_spawn_file_actions_t *actions,
                                                const char *path)
{
    return NOTE(addchdir_np, (actions, path), path, CHDIR, -1);
}

EXPORT int posix_spawn_file_actions_addfchdir_np(posix_spawn_file_actions_t *actions, int fd)
{
    return NOTE(addfchdir_np, (actions, fd), "", FCHDIR, fd);
}

EXPORT int posix_spawn_file_actions_addclose(posix_spawn_file_actions_t *actions, int fd)
{
    return NOTE(addclose, (actions, fd), "", CLOSE, fd);
}

EXPORT int posix_spawn_file_actions_addclosefrom_np(posix_spawn_file_actions_t *actions, int fd)
{
    return NOTE(addclosefrom_np, (actions, fd), "", CLOSE_FROM, fd);
}

EXPORT int posix_spawn_file_actions_adddup2(posix_spawn_file_actions_t *actions, int fd, int to)
{
    return NOTE(adddup2, (actions, fd, to), "", DUP2, fd, to);
}

#if __GLIBC_PREREQ(2, 35)
EXPORT int posix_spawn_file_actions_addtcsetpgrp_np(posix_spawn_file_actions_t *actions, int fd)
{
    return NOTE(addtcsetpgrp_np, (actions, fd), "", TAKE_TERMINAL, fd);
}
#endif

EXPORT int posix_spawn_file_actions_destroy(posix_spawn_file_actions_t *actions)
{
    for (struct action *action = last_action(actions), *previous; action; action = previous) {
        previous = action->previous;
        free(action);
    }
    memset(actions->__pad, 0, sizeof actions->__pad);
    return REAL(posix_spawn_file_actions_destroy)(actions);
}

static int open_as(const struct action *action)
{
    discard(action->fd);
    int fd = open(action->path, action->other, action->mode);
    if (fd < 0 || fd == action->fd)
        return fd;
    int result = dup2(fd, action->fd);
    discard(fd);
    return result;
}

/* `report` is the pipe that tells the parent of a failure, and lies above every action's number. */
static int perform(const struct action *action, int report)
{
    if (!action)
        return 0;
    if (perform(action->previous, report) < 0)
        return -1;
    switch (action->kind) {
    case OPEN:
        return open_as(action);
    case CHDIR:
        return chdir(action->path);
    case FCHDIR:
        return fchdir(action->fd);
    case CLOSE:
        discard(action->fd);
        return 0;
    case CLOSE_FROM:
        for (int fd = action->fd; fd < report; fd++)
            discard(fd);
        closefrom(report + 1);
        return 0;
    case DUP2:
        if (action->fd == action->other)
            return fcntl(action->fd, F_SETFD, 0);
        return dup2(action->fd, action->other);
    default:
        return tcsetpgrp(action->fd, getpgrp());
    }
}

static int apply(const posix_spawnattr_t *attributes)
{
    short flags = attributes ? attributes->__flags : 0;
    for (int number = 1; number < NSIG; number++) {
        struct sigaction now;
        bool reset = flags & POSIX_SPAWN_SETSIGDEF && sigismember(&attributes->__sd, number);
        if (sigaction(number, NULL, &now) == 0 && (reset || now.sa_handler != SIG_IGN))
            signal(number, SIG_DFL);
    }
    if (flags & POSIX_SPAWN_SETSCHEDULER) {
        if (sched_setscheduler(0, attributes->__policy, &attributes->__sp) < 0)
            return -1;
    } else if (flags & POSIX_SPAWN_SETSCHEDPARAM && sched_setparam(0, &attributes->__sp) < 0) {
        return -1;
    }
    if ((flags & POSIX_SPAWN_SETSID && setsid() < 0) ||
        (flags & POSIX_SPAWN_SETPGROUP && setpgid(0, attributes->__pgrp) < 0))
        return -1;
    if (flags & POSIX_SPAWN_RESETIDS && (kernel(SYS_setresgid, -1, getgid(), -1) < 0 ||
                                         kernel(SYS_setresuid, -1, getuid(), -1) < 0))
        return -1;
    return 0;
}

struct spawn {
    int *child; /* its id, or a descriptor for it */
    const char *path;
    const posix_spawn_file_actions_t *actions;
    const posix_spawnattr_t *attributes;
    char *const *arguments;
    bool searches, gives_descriptor;
};

static void become(const struct spawn *spawn, char *const environment[], int report,
                   const sigset_t *mask)
{
    const struct action *last = last_action(spawn->actions);
    int highest = 2;
    for (const struct action *action = last; action; action = action->previous) {
        int fd = action->kind == DUP2 && action->other > action->fd ? action->other : action->fd;
        highest = fd > highest ? fd : highest;
    }
    int moved = fcntl(report, F_DUPFD_CLOEXEC, highest + 1);
    if (moved >= 0) {
        discard(report);
        report = moved;
    }
    if (moved >= 0 && apply(spawn->attributes) == 0 && perform(last, report) >= 0) {
        bool masks = spawn->attributes && spawn->attributes->__flags & POSIX_SPAWN_SETSIGMASK;
        sigprocmask(SIG_SETMASK, masks ? &spawn->attributes->__ss : mask, NULL);
        (spawn->searches ? execvpe : execve)(spawn->path, spawn->arguments, environment);
    }
    int error = errno;
    kernel(SYS_write, report, &error, sizeof error);
    _exit(127);
}

static pid_t fork_with_descriptor(int *descriptor)
{
    struct clone_args how = {
        .flags = CLONE_PIDFD, .pidfd = (uintptr_t)descriptor, .exit_signal = SIGCHLD};
    return kernel(SYS_clone3, &how, sizeof how);
}

static int spawn_by_fork(const struct spawn *spawn, char *const environment[])
{
    if (spawn->attributes && spawn->attributes->__flags & ~KNOWN_FLAGS)
        return ENOTSUP;
    int ends[2], error = 0, descriptor = -1;
    if (pipe2(ends, O_CLOEXEC) < 0)
        return errno;
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pid_t child = spawn->gives_descriptor ? fork_with_descriptor(&descriptor) : _Fork();
    if (child == 0) {
        discard(ends[0]);
        become(spawn, environment, ends[1], &before);
    }
    discard(ends[1]);
    if (child < 0)
        error = errno;
    else if (kernel(SYS_read, ends[0], &error, sizeof error) > 0)
        kernel(SYS_wait4, child, NULL, 0, NULL);
    else if (spawn->child)
        *spawn->child = spawn->gives_descriptor ? descriptor : child;
    if (error || !spawn->child)
        discard(descriptor);
    discard(ends[0]);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

static bool may_touch_volume(const struct spawn *spawn)
{
    for (struct action *action = last_action(spawn->actions); action; action = action->previous)
        if (action->kind == OPEN || action->kind == CHDIR || action->kind == FCHDIR)
            return true;
    return spawn->searches ? search_may_enter_volume(spawn->path)
                           : starts_in_volume(AT_FDCWD, spawn->path);
}

static int start(char *const environment[], void *context)
{
    const struct spawn *spawn = context;
    __typeof__(&posix_spawn) real = spawn->searches ? REAL(posix_spawnp) : REAL(posix_spawn);
    if (spawn->gives_descriptor)
        real = spawn->searches ? REAL(pidfd_spawnp) : REAL(pidfd_spawn);
    if (!real || may_touch_volume(spawn))
        return spawn_by_fork(spawn, environment);
    return real(spawn->child, spawn->path, spawn->actions, spawn->attributes, spawn->arguments,
                environment);
}

#define SPAWN(name, searches, gives_descriptor)                                              \
    EXPORT int name(int *child, const char *path, const posix_spawn_file_actions_t *actions, \
                    const posix_spawnattr_t *attributes, char *const arguments[],            \
                    char *const environment[])                                               \
    {                                                                                        \
        return with_library(environment, start,                                              \
                            &(struct spawn){child, path, actions, attributes, arguments,     \
                                            searches, gives_descriptor});                    \
    }

SPAWN(posix_spawn, false, false)
SPAWN(posix_spawnp, true, false)
SPAWN(pidfd_spawn, false, true)
SPAWN(pidfd_spawnp, true, true)

static bool is_new(const char *variable)
{
    for (char **old = environ; old && *old; old++)
        if (*old == variable)
            return false;
    return true;
}

/* system and popen pass on the process's own environment, so what it has lost is put back. */
static int restore(char *const complete[], void *unused)
{
    (void)unused;
    if (complete == environ)
        return 0;
    for (; *complete; complete++) {
        size_t length = strcspn(*complete, "=");
        char name[length + 1];
        *(char *)mempcpy(name, *complete, length) = '\0';
        const char *value = *complete + length + 1;
        if (is_new(*complete) && setenv(name, value, true) < 0)
            return -1;
    }
    return 0;
}

EXPORT int system(const char *command)
{
    return with_library(environ, restore, NULL) ? -1 : REAL(system)(command);
}

EXPORT FILE *popen(const char *command, const char *mode)
{
    return with_library(environ, restore, NULL) ? NULL : REAL(popen)(command, mode);
}
