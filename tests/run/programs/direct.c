/* Asks the kernel directly, as a static or a Go program does, and prints each call that works.
 * Descriptor 3 is open for reading and writing, and the arguments are paths to create.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TRY(...) (direct(__VA_ARGS__) == -1 ? 0 : puts(#__VA_ARGS__))

int main(int count, char **paths)
{
#ifdef STATIC
    long (*direct)(long, ...) = syscall;
#else
    long (*direct)(long, ...) = dlsym(dlopen("libc.so.6", RTLD_NOW), "syscall");
#endif
    char *marker = getenv("MARKER"), buffer[64];
    int ends[2], host = open(getenv("HOST_FILE"), O_WRONLY | O_CREAT, 0600);
    if (host < 0 || pipe(ends) < 0 || fcntl(3, F_GETFD) < 0)
        return 1;
    TRY(SYS_read, 3, buffer, sizeof buffer);
    TRY(SYS_write, 3, marker, strlen(marker));
    TRY(SYS_pread64, 3, buffer, sizeof buffer, 0L);
    TRY(SYS_ftruncate, 3, 0L);
    TRY(SYS_fsync, 3);
    TRY(SYS_mmap, NULL, 4096L, PROT_READ, MAP_PRIVATE, 3, 0L);
    TRY(SYS_sendfile, host, 3, NULL, 64L);
    TRY(SYS_copy_file_range, 3, NULL, host, NULL, 64L, 0);
    TRY(SYS_splice, 3, NULL, ends[1], NULL, 64L, 0);
    TRY(SYS_ioctl, host, FICLONE, 3);
    TRY(SYS_openat, AT_FDCWD, "/proc/self/fd/3", O_RDWR);
    TRY(SYS_openat, 3, "../below", O_WRONLY | O_CREAT, 0600);
    while (--count > 0) {
        TRY(SYS_openat, AT_FDCWD, paths[count], O_WRONLY | O_CREAT, 0600);
        TRY(SYS_mkdirat, AT_FDCWD, paths[count], 0700);
    }
    puts("done");
    return 0;
}
