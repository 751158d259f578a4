/* Prints the errors of calls that `run` refuses. Run in a directory that holds `file`. */
#define _GNU_SOURCE
#include <aio.h>
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <wordexp.h>

static void show(int failed)
{
    puts(failed ? strerrorname_np(errno) : "worked");
}

int main(void)
{
    show(inotify_add_watch(inotify_init(), ".", IN_CREATE) < 0);
    show(!fts_open((char *[]){".", NULL}, FTS_PHYSICAL, NULL));
    show(syscall(SYS_io_uring_setup, 1, (char[256]){0}) < 0);
    struct open_how how = {.resolve = RESOLVE_BENEATH};
    show(syscall(SYS_openat2, AT_FDCWD, "file", &how, sizeof how) < 0);

    char byte;
    struct aiocb reading = {.aio_fildes = open("file", O_RDONLY), .aio_buf = &byte, .aio_nbytes = 1};
    if (aio_read(&reading) == 0)
        aio_suspend((const struct aiocb *[]){&reading}, 1, NULL);
    wordexp_t words;
    printf("%zd %d %d\n", aio_return(&reading), wordexp("file", &words, 0), wordexp("f*", &words, 0));
    return 0;
}
