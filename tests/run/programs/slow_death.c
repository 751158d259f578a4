/* Preloaded beneath the library, it hangs a process that ends just after `run`, as Gramine may. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/syscall.h>
#include <sys/types.h>
#include <time.h>

static double lost; /* when this process first missed `besfs run` */

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

long syscall(long number, long a, long b, long c, long d, long e, long f)
{
    long (*real)(long, ...) = dlsym(RTLD_NEXT, "syscall");
    long result = real(number, a, b, c, d, e, f);
    if (!lost && ((number == SYS_recvfrom && result <= 0) || (number == SYS_connect && result < 0)))
        lost = now();
    return result;
}

int kill(pid_t pid, int number)
{
    if (number == 9 && now() < lost + 0.1)
        nanosleep(&(struct timespec){.tv_sec = 90}, NULL);
    return syscall(SYS_kill, pid, number, 0, 0, 0, 0);
}
