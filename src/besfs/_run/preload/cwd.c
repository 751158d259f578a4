/* A working directory inside the volume, and the absolute names of things there.
 *
 * The kernel's own working directory is then a dead end. Each is new, and the server remembers
 * what it stands for. The best is /proc/PID of a process that has ended: no path leads on from
 * it, not even `..` and not even for root. Failing that it is a removed directory, beneath as
 * many removed ones as `..` could climb before it reached the root.
 */
#include "preload.h"

#include <sched.h>
#include <signal.h>
#include <sys/wait.h>

#define NEST "/cwd-"

void __chk_fail(void) __attribute__((noreturn));

static size_t private_directory_length(void)
{
    const char *slash = strrchr(settings()->socket, '/');
    return slash ? slash - settings()->socket : 0;
}

/* A library OS may go on giving a removed directory's name, and no inode. */
static uint64_t id_in_name(const char *name)
{
    size_t length = private_directory_length();
    if (!length || strncmp(name, settings()->socket, length) != 0 ||
        strncmp(name + length, NEST, strlen(NEST)) != 0)
        return 0;
    return id_of_digits(name + length + strlen(NEST));
}

uint64_t cwd_id(void)
{
    int saved = errno;
    char name[PATH_MAX];
    struct stat found;
    uint64_t id = 0;
    if (kernel(SYS_getcwd, name, sizeof name) >= 0)
        id = id_in_name(name);
    else if (errno == ENOENT && kernel(SYS_newfstatat, AT_FDCWD, "", &found, AT_EMPTY_PATH) == 0)
        id = found.st_ino ^ found.st_dev << 40 ^ found.st_mtim.tv_nsec << 32; /* Inodes recur. */
    errno = saved;
    return id;
}

static long set_cwd(uint64_t id, long node)
{
    return ask(&(struct target){.base = FROM_ROOT}, CALL("set_cwd", {id, node}), NULL);
}

static int enter_own_entry(void *unused)
{
    (void)unused;
    return kernel(SYS_chdir, "/proc/self") < 0;
}

static bool move_to_ended_process(void)
{
    _Alignas(16) char stack[16384];
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    /* With no exit signal, the program's own waits and handlers never see this child. */
    int status = 1;
    int child = clone(enter_own_entry, stack + sizeof stack, CLONE_VM | CLONE_FS | CLONE_VFORK, 0);
    if (child > 0)
        kernel(SYS_wait4, child, &status, __WCLONE, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    struct stat above;
    return status == 0 && cwd_id() && kernel(SYS_newfstatat, AT_FDCWD, "..", &above, 0) < 0;
}

static bool move_to_removed_directory(long node)
{
    char path[PATH_MAX];
    uint64_t id = new_id();
    long depth = ask(&(struct target){.base = FROM_ROOT}, CALL("depth", {node}), NULL);
    /* The server is told first, since other threads can see the directory before it is removed. */
    if (!id || depth < 0 || set_cwd(id, node) < 0)
        return false;
    char *top = mempcpy(path, settings()->socket, private_directory_length());
    *top = '\0';
    kernel(SYS_mkdirat, AT_FDCWD, path, 0700); /* A library OS gives each process its own /tmp. */
    char *end = top = write_digits(stpcpy(top, NEST), id);
    *end = '\0';
    while (kernel(SYS_mkdirat, AT_FDCWD, path, 0700) == 0 && depth-- && end + 2 < path + PATH_MAX)
        end = stpcpy(end, "/d");
    bool moved = depth < 0 && kernel(SYS_chdir, path) == 0;
    for (; end >= top; end -= 2) {
        *end = '\0';
        moved &= kernel(SYS_unlinkat, AT_FDCWD, path, AT_REMOVEDIR) == 0;
    }
    return moved && cwd_id();
}

static int enter(long node)
{
    if (node < 0)
        return -1;
    int saved = errno, result = 0;
    int back = kernel(SYS_openat, AT_FDCWD, ".", O_PATH | O_CLOEXEC);
    if (move_to_ended_process() || move_to_removed_directory(node))
        result = set_cwd(cwd_id(), node);
    else
        result = fail(errno == EAGAIN || errno == ENOMEM ? ENOMEM : EOPNOTSUPP);
    if (result < 0)
        saved = errno;
    if (result < 0 && back >= 0)
        kernel(SYS_fchdir, back);
    discard(back);
    errno = saved;
    return result;
}

EXPORT int chdir(const char *path)
{
    struct place at;
    long node = on_path(&at, AT_FDCWD, path, FOLLOW, CALL("enter"));
    return node == ON_HOST ? REAL(chdir)(at.path) : enter(node);
}

EXPORT int fchdir(int fd)
{
    long node = on_descriptor(fd, CALL("enter"));
    return node == ON_HOST ? REAL(fchdir)(fd) : enter(node);
}

EXPORT char *getcwd(char *buffer, size_t size)
{
    char name[PATH_MAX];
    uint64_t id = settings()->active ? cwd_id() : 0;
    struct call *call = CALL("realpath", .output = name, .capacity = sizeof name);
    long length = id ? ask(&(struct target){FROM_CWD, id, ITSELF, NULL}, call, NULL) : ON_HOST;
    if (length == ON_HOST)
        return REAL(getcwd)(buffer, size);
    if (length < 0)
        return NULL;
    if ((buffer || size) && size < (size_t)length) {
        errno = size ? ERANGE : EINVAL;
        return NULL;
    }
    if (!buffer && !(buffer = malloc(size ? size : (size_t)length)))
        return NULL;
    return memcpy(buffer, name, length);
}

EXPORT char *__getcwd_chk(char *buffer, size_t size, size_t capacity)
{
    if (size > capacity)
        __chk_fail();
    return getcwd(buffer, size);
}

EXPORT char *get_current_dir_name(void)
{
    return cwd_id() ? getcwd(NULL, 0) : REAL(get_current_dir_name)();
}

EXPORT char *realpath(const char *path, char *resolved)
{
    struct place at;
    char name[PATH_MAX];
    struct call *call = CALL("realpath", .output = name, .capacity = sizeof name);
    long length = on_path(&at, AT_FDCWD, path, FOLLOW, call);
    if (length == ON_HOST && resolved)
        return REAL(realpath)(at.path, resolved);
    if (length == ON_HOST ? !REAL(realpath)(at.path, name) : length < 0)
        return NULL;
    return resolved ? strcpy(resolved, name) : strdup(name);
}

EXPORT char *__realpath_chk(const char *path, char *resolved, size_t capacity)
{
    if (capacity < PATH_MAX)
        __chk_fail();
    return realpath(path, resolved);
}

EXPORT char *canonicalize_file_name(const char *path)
{
    return realpath(path, NULL);
}
