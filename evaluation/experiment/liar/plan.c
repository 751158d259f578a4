/* The plan, and the limits of the library's reach. Until it is armed it changes nothing. */
#include "plan.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define COUNT_ONLY (-1)

static __thread bool armed;
static char scratch[PATH_MAX];
static uint64_t state, chances[LIES], delivered;
static struct {
    int lie;
    uint64_t first, one_in;
    int64_t value;
} plan;

/* Lies at chance number `first`, and from then on at one chance in `one_in` (0: never again). */
EXPORT int liar_arm(const char *folder, int lie, uint64_t seed, uint64_t first, uint64_t one_in,
                    int64_t value) {
    if (lie < COUNT_ONLY || lie >= LIES || !realpath(folder, scratch) || !strcmp(scratch, "/"))
        return -1;
    plan = (__typeof__(plan)){lie, first, one_in, value};
    state = seed;
    delivered = 0;
    memset(chances, 0, sizeof chances);
    forget_writes();
    forget_mappings();
    armed = true;
    return 0;
}

EXPORT void liar_disarm(void) { armed = false; }
EXPORT uint64_t liar_delivered(void) { return delivered; }
EXPORT uint64_t liar_chances(int lie) { return lie >= 0 && lie < LIES ? chances[lie] : 0; }

/* A linear congruential step, of which only the high bits are any good. */
uint64_t random_below(uint64_t bound) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state >> 24) % bound;
}

int64_t fixed_value(void) { return plan.value; }

bool wanted(enum lie lie) { return armed && (plan.lie == (int)lie || plan.lie == COUNT_ONLY); }

bool tell(enum lie lie) {
    if (!wanted(lie))
        return false;
    uint64_t chance = chances[lie]++;
    if (plan.lie == COUNT_ONLY || chance < plan.first)
        return false;
    if (chance > plan.first && (!plan.one_in || random_below(plan.one_in)))
        return false;
    delivered++;
    return true;
}

/* EIO and ENOSPC are left out: an honest OS may say those at any time. */
bool deny(int64_t result) {
    static const int errors[] = {ENOENT, EEXIST, EACCES, EINVAL, ENOTDIR, EISDIR, EBADF, ENOTEMPTY};
    int truth = result < 0 ? errno : 0;
    if ((plan.value && plan.value == truth) || !tell(FALSE_ERRNO))
        return false;
    do
        errno = plan.value ? (int)plan.value : errors[random_below(sizeof errors / sizeof *errors)];
    while (errno == truth);
    return true;
}

int reopen(int fd, int flags) {
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return REAL(open64)(link, flags | O_CLOEXEC);
}

bool path_of(int fd, char *path) {
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, PATH_MAX - 1);
    path[length < 0 ? 0 : length] = '\0';
    return length > 0;
}

bool fd_in_scope(int fd) {
    if (!armed)
        return false;
    int saved = errno;
    char path[PATH_MAX];
    size_t length = strlen(scratch);
    bool inside = path_of(fd, path) && !strncmp(path, scratch, length) &&
                  (path[length] == '/' || path[length] == '\0');
    errno = saved;
    return inside;
}

/* The kernel resolves the path, so neither `..` nor a link can pass for the scratch folder. */
bool path_in_scope(int directory, const char *path) {
    char parent[PATH_MAX];
    if (!armed || strlen(path) >= sizeof parent)
        return false;
    int saved = errno;
    /* Of the links in a last name, only those of /proc count as the file that they lead to. */
    bool pinned = !strncmp(path, "/proc/self/fd/", 14);
    int fd = REAL(openat64)(directory, path, O_PATH | O_CLOEXEC);
    bool inside = fd < 0 ? !pinned : fd_in_scope(fd);
    if (fd >= 0)
        REAL(close)(fd);
    if (inside && !pinned) {
        char *slash = strrchr(strcpy(parent, path), '/');
        if (slash)
            slash[1] = '\0';
        fd = REAL(openat64)(directory, slash ? parent : ".", O_PATH | O_CLOEXEC);
        inside = fd >= 0 && fd_in_scope(fd);
        if (fd >= 0)
            REAL(close)(fd);
    }
    errno = saved;
    return inside;
}
