/* A lying libc, for tests. It lies to one thread, about one folder, by a seeded plan. */
#pragma once
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
#define REAL(name) (__extension__(__typeof__(&name)) dlsym(RTLD_NEXT, #name))

/* In the order of `Lie` in lies.py. */
enum lie {
    FALSE_ERRNO,
    FALSE_SUCCESS,
    WRONG_COUNT,
    WRONG_SIZE,
    OTHER_DESCRIPTOR,
    WRONG_OFFSET,
    CHANGED_BYTES,
    STALE_BYTES,
    DROPPED_WRITE,
    NAME_ADDED,
    NAME_MISSING,
    DIRTY_MEMORY,
    OVERLAPPING_MEMORY,
    LIES
};

/* Whether it is worth finding out if this lie could be told. */
bool wanted(enum lie lie);

/* Counts a chance to lie. Ask only when the lie would differ from the truth, and tell it on yes. */
bool tell(enum lie lie);

uint64_t random_below(uint64_t bound);

/* The errno or the memory word that the plan fixes, or 0 if it leaves that to the seed. */
int64_t fixed_value(void);

/* Whether this thread is being lied to, and the file is in the scratch folder. These keep errno. */
bool fd_in_scope(int fd);
bool path_in_scope(int directory, const char *path);

/* Whether to report a false failure, given a call's true result and errno. If so, errno is set. */
bool deny(int64_t result);

/* Opens the file of `fd` afresh. */
int reopen(int fd, int flags);
bool path_of(int fd, char *path);

void forget_writes(void);
void forget_mappings(void);
