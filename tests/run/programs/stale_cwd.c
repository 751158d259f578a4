/* Preloaded beneath the library, it names a removed working directory, as Gramine does. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

/* The name is kept by inode, in the tmpfs that hides /proc, so that it lasts over exec. */
long syscall(long number, long a, long b, long c, long d, long e, long f)
{
    long (*real)(long, ...) = dlsym(RTLD_NEXT, "syscall");
    long result = real(number, a, b, c, d, e, f);
    struct stat found;
    int removed = number == SYS_getcwd && result < 0 && errno == ENOENT;
    if (!removed && !(number == SYS_chdir && result == 0))
        return result;
    char note[64];
    real(SYS_newfstatat, AT_FDCWD, "", &found, AT_EMPTY_PATH);
    snprintf(note, sizeof note, "/proc/cwd-%lu", found.st_ino);
    if (removed) {
        long length = real(SYS_readlinkat, AT_FDCWD, note, a, b - 1);
        return length < 0 ? -1 : (((char *)a)[length] = '\0', length + 1);
    }
    real(SYS_unlinkat, AT_FDCWD, note, 0);
    return real(SYS_symlinkat, a, AT_FDCWD, note);
}
