/* Preloaded beneath the library, it gives every socket inode 0, as Gramine does. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/stat.h>
#include <sys/syscall.h>

long syscall(long number, long a, long b, long c, long d, long e, long f)
{
    long (*real)(long, ...) = dlsym(RTLD_NEXT, "syscall");
    long result = real(number, a, b, c, d, e, f);
    struct stat *found = (struct stat *)b;
    if (number == SYS_fstat && result == 0 && S_ISSOCK(found->st_mode))
        found->st_ino = 0;
    return result;
}
