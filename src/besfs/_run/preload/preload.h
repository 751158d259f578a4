/* The library that `besfs run` preloads. Every source includes this header first.
 *
 * It holds no key and decides nothing about files. It works out whether a call is about the
 * volume, and if so sends it to the `besfs run` process. It keeps no table of descriptors and
 * no working directory: both are kernel objects that name their own counterpart on the volume,
 * so they stay right over dup, fork, vfork and exec. Those objects are useless to the kernel,
 * so a call that gets past this library fails.
 */
#pragma once

/* These would rename or inline the very functions that are defined here. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#if !defined(__LP64__) || !defined(__GLIBC__) || __GLIBC__ * 100 + __GLIBC_MINOR__ < 234
#error "besfs run needs 64-bit Linux with glibc 2.34 or later"
#endif

#define EXPORT __attribute__((visibility("default")))

/* A second name for a function of this file. With 64-bit offsets, `open64` is `open`. */
#define ALIAS(name, target) __asm__(".globl " #name "\n.set " #name ", " #target)

/* libc's own function of that name. */
struct real {
    const char *name;
    void *address;
};
void *real_address(struct real *function);
#define REAL(name)                                                                           \
    ({                                                                                       \
        static struct real slot __attribute__((section("besfs_real"), used)) = {#name, 0};   \
        (__typeof__(&name))real_address(&slot);                                              \
    })

static inline int fail(int code)
{
    errno = code;
    return -1;
}

/* settings.c */

#define PREFIX_VARIABLE "BESFS_RUN_PREFIX="
#define SOCKET_VARIABLE "BESFS_RUN_SOCKET="
#define LIBRARY_VARIABLE "BESFS_RUN_LIBRARY="
#define PROGRAM_VARIABLE "BESFS_RUN_PROGRAM="

/* The memory from which a program in the volume runs. No directory has this name, so the
 * dynamic loader finds nothing of the host's by the $ORIGIN that it derives from it.
 */
#define PROGRAM_COPY "besfs/program"

struct settings {
    bool active; /* false outside `besfs run`, where every call is the host's */
    char prefix[PATH_MAX], socket[108], library[PATH_MAX];
    char program[PATH_MAX]; /* its path if it lies in the volume, and otherwise empty */
};
const struct settings *settings(void);
const char *find_variable(char *const environment[], const char *name_and_equals);

/* syscalls.c */

long kernel(long number, ...); /* libc's own `syscall` */

/* channel.c. The numbers and layouts are those of protocol.py. */

enum base { FROM_ROOT, FROM_DESCRIPTOR, FROM_CWD };

enum how {
    FOLLOW = 1,  /* a link in the last position is followed */
    ITSELF = 2,  /* an empty path means the base */
    CHANGES = 4, /* the call could put a name or bytes where the path ends */
};

struct target {
    enum base base;
    uint64_t id;
    int how;
    const char *path;
};

struct call {
    const char *name;
    int64_t numbers[5];
    const void *input;
    size_t input_size;
    void *output;
    size_t capacity;
    int *loan;  /* gets the descriptor that comes with the reply, or -1 */
    bool waits; /* for as long as another process likes, so a signal may interrupt it */
};
#define CALL(...) (&(struct call){.name = __VA_ARGS__})

#define MAX_TRANSFER ((size_t)4 << 20)

/* Results besides a count, and -1 with errno. */
#define ON_HOST (-2L)
#define LEAVES (-3L) /* the path goes on outside the volume, as `elsewhere` spells it */

bool leads_to_server(int fd);
int lasting_connection(const struct call *first); /* the caller's own */
bool is_own_process(void); /* false in a child of vfork, whose memory is its parent's */
void keep_no_connection(void);
long ask(const struct target *target, const struct call *call, char *elsewhere);

/* The volume's answer or, for what is not the volume's, that of the second expression. */
#define OR_HOST(answer, host)                                                                \
    ({                                                                                       \
        long answer_ = (answer);                                                             \
        answer_ == ON_HOST ? (long)(host) : answer_;                                         \
    })

/* descriptors.c */

uint64_t new_id(void);                     /* 0 if there is no randomness */
char *write_digits(char *at, uint64_t id); /* 16 of them. Gives their end */
uint64_t id_of_digits(const char *digits);
int new_descriptor(bool close_on_exec, uint64_t *id);
uint64_t descriptor_id(int fd); /* 0 for the host's */
long on_descriptor(int fd, const struct call *call);
void discard(int fd); /* closes, and keeps errno */
void note_record_lock(void); /* before asking for one */

/* places.c */

struct place {
    bool in_volume;
    struct target target; /* if it is in the volume */
    int dirfd;            /* with `path`, if it is not */
    const char *path;
    char buffer[PATH_MAX];
};
void locate(struct place *place, int dirfd, const char *path, int how);
long at_place(struct place *place, const struct call *call);
long on_path(struct place *place, int dirfd, const char *path, int how, const struct call *call);
bool starts_in_volume(int dirfd, const char *path);
bool is_own_link(const char *path); /* as /proc/self/cwd, to something in the volume */
int how_of(int at_flags);

/* cwd.c */

uint64_t cwd_id(void); /* 0 if the host's working directory is a usable one */

/* open.c */

int open_with(int dirfd, const char *path, int flags, mode_t mode, int how);

/* mappings.c */

int borrow_image(int fd, bool for_storing); /* a descriptor that the kernel can map */

/* readiness.c. Both give ON_HOST unless a file of the volume ends the wait at once. */

long poll_files(struct pollfd *entries, nfds_t count);
long select_files(int count, fd_set *reading, fd_set *writing, fd_set *failing);

/* exec.c */

/* Calls `start` with a copy of the environment that keeps this library in the next program. */
int with_library(char *const environment[], int (*start)(char *const[], void *), void *context);
bool search_may_enter_volume(const char *file);
