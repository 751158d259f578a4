/* Prints what file calls give through libc's `syscall`. Run in an empty directory. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define CALL(name, ...)                                                                 \
    ({                                                                                  \
        long result = syscall(SYS_##name, ##__VA_ARGS__);                               \
        printf("%s = %ld %s\n", #name, result, result < 0 ? strerror(errno) : "");      \
        result;                                                                         \
    })

static char text[4096];

static void print_text(void)
{
    puts(text);
    memset(text, 0, sizeof text);
}

static void print_status(int dirfd, const char *path, int flags)
{
    struct statx found = {0};
    struct stat old = {0};
    CALL(statx, dirfd, path, flags, STATX_BASIC_STATS, &found);
    CALL(newfstatat, dirfd, path, &old, flags);
    printf("%o %llu %u %o\n", found.stx_mode, found.stx_size, found.stx_nlink, old.st_mode);
}

static void content(const char *marker)
{
    CALL(umask, 027);
    int fd = CALL(openat, AT_FDCWD, "file", O_RDWR | O_CREAT, 0666);
    CALL(write, fd, marker, strlen(marker));
    CALL(pwrite64, fd, "ab", 2L, 1L);
    CALL(pwritev, fd, &(struct iovec){"cd", 2}, 1, 3L, 0L);
    CALL(pwritev2, fd, &(struct iovec){"ef", 2}, 1, 5L, 0L, RWF_DSYNC);
    CALL(copy_file_range, fd, &(off_t){1}, fd, &(off_t){10}, 4L, 0);
    CALL(lseek, fd, 0L, SEEK_SET);
    CALL(read, fd, text, 100L);
    print_text();
    CALL(preadv2, fd, &(struct iovec){text, 6}, 1, 2L, 0L, 0);
    print_text();
    char *mapped = (char *)syscall(SYS_mmap, NULL, 8L, PROT_READ, MAP_PRIVATE, fd, 0L);
    printf("%.8s\n", mapped);
    munmap(mapped, 8);
    CALL(fallocate, fd, 0, 0L, 9000L);
    print_status(fd, "", AT_EMPTY_PATH);
    CALL(ftruncate, fd, 50L);
    CALL(fchmod, fd, 0600);
    CALL(utimensat, fd, NULL, (struct timespec[]){{1, 0}, {2, 0}}, 0);
    CALL(fsync, fd);
    struct stat found;
    CALL(fstat, fd, &found);
    printf("%o %ld %ld\n", found.st_mode, found.st_size, found.st_mtime);
    CALL(fsetxattr, fd, "user.note", "kept", 4L, 0);
    CALL(getxattr, "file", "user.note", text, 100L);
    print_text();
    CALL(ppoll, &(struct pollfd){fd, POLLOUT}, 1L, &(struct timespec){0}, NULL, 8L);
    int other = CALL(openat2, AT_FDCWD, "file", &(struct open_how){0}, sizeof(struct open_how));
    CALL(flock, fd, LOCK_EX);
    CALL(flock, other, LOCK_EX | LOCK_NB);
    printf("%ld\n", syscall(SYS_fcntl, other, F_GETFL) & O_ACCMODE);
    CALL(close, fd);
    CALL(flock, other, LOCK_EX | LOCK_NB);
    CALL(write, other, "x", 1L);
}

static void names(void)
{
    CALL(mkdirat, AT_FDCWD, "folder", 0777);
    int folder = CALL(openat, AT_FDCWD, "folder", O_RDONLY | O_DIRECTORY);
    CALL(linkat, AT_FDCWD, "file", folder, "second", 0);
    CALL(symlinkat, "second", folder, "link");
    CALL(renameat2, folder, "link", folder, "second", RENAME_NOREPLACE);
    CALL(renameat2, folder, "link", folder, "moved", 0);
    CALL(readlinkat, folder, "moved", text, 100L);
    print_text();
    print_status(folder, "moved", 0);
    print_status(folder, "moved", AT_SYMLINK_NOFOLLOW);
    CALL(getdents64, folder, (char[4096]){0}, 4096);
    CALL(fchdir, folder);
    CALL(getcwd, text, 2L);
    CALL(getcwd, text, sizeof text);
    print_text();
    CALL(truncate, "moved", 3L);
    CALL(unlinkat, AT_FDCWD, "second", 0);
    CALL(faccessat, AT_FDCWD, "moved", F_OK);
    CALL(chdir, "..");
    CALL(unlinkat, AT_FDCWD, "folder", AT_REMOVEDIR);
    print_status(AT_FDCWD, "file", 0);
    print_status(AT_FDCWD, "/dev/null", 0);
}

/* Where libc is too old to have `pidfd_spawnp`, the plain run does without. */
static void spawning(char *marker)
{
    __typeof__(&posix_spawnp) by_descriptor = dlsym(RTLD_DEFAULT, "pidfd_spawnp");
    __typeof__(&posix_spawnp) spawn = by_descriptor ? by_descriptor : posix_spawnp;
    if (!by_descriptor && getenv("BESFS_RUN_PREFIX"))
        abort();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, 1, "spawned", O_WRONLY | O_CREAT, 0600);
    char *arguments[] = {"echo", marker, NULL};
    int child;
    siginfo_t ended;
    puts(strerror(spawn(&child, "./absent", &actions, NULL, arguments, (char *[]){NULL})));
    puts(strerror(spawn(&child, "echo", &actions, NULL, arguments, (char *[]){NULL})));
    printf("%d\n", waitid(by_descriptor ? P_PIDFD : P_PID, child, &ended, WEXITED));
    fflush(stdout);
    CALL(execve, "/bin/cat", (char *[]){"cat", "spawned", NULL}, (char *[]){NULL});
}

int main(void)
{
    content(getenv("MARKER"));
    names();
    spawning(getenv("MARKER"));
    return 1;
}
