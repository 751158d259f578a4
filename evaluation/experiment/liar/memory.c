/* Lies about anonymous memory.
 *
 * A mapping is marked as the test's own by a length of whole pages and one byte. Allocators
 * ask for whole pages, so the interpreter's memory is never touched.
 */
#include "plan.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TRACKED 64

/* `users` counts how often the address was handed out, so that only the last unmapping is real. */
static __thread struct mapping {
    char *address;
    size_t length;
    unsigned users;
} mappings[TRACKED];

/* To overlap what an earlier program left mapped would be no lie to this one. */
void forget_mappings(void) { memset(mappings, 0, sizeof mappings); }

static bool is_marked(void *hint, size_t length, int protection, int flags) {
    return !hint && length % 4096 == 1 && protection == (PROT_READ | PROT_WRITE) &&
           flags == (MAP_PRIVATE | MAP_ANONYMOUS);
}

static void soil(char *address, size_t length) {
    int64_t word = fixed_value();
    if (word && length >= sizeof word)
        memcpy(address, &word, sizeof word);
    else
        address[random_below(length)] = (char)(1 + random_below(255));
}

/* These two make the system call themselves, since looking up libc's may need memory. */
EXPORT void *mmap(void *hint, size_t length, int protection, int flags, int fd, off_t offset) {
    bool ours = is_marked(hint, length, protection, flags);
    struct mapping *spare = NULL;
    if (ours && wanted(OVERLAPPING_MEMORY))
        for (struct mapping *live = mappings; live < mappings + TRACKED; live++) {
            if (!live->users)
                spare = live;
            else if (live->length >= length && tell(OVERLAPPING_MEMORY))
                return live->users++, live->address;
        }
    char *address = (char *)syscall(SYS_mmap, hint, length, protection, flags, fd, offset);
    if (address == MAP_FAILED)
        return address;
    if (spare)
        *spare = (struct mapping){address, length, 1};
    if (ours && tell(DIRTY_MEMORY))
        soil(address, length);
    return address;
}

EXPORT int munmap(void *address, size_t length) {
    for (struct mapping *live = mappings; live < mappings + TRACKED; live++)
        if (live->users && live->address == address) {
            if (--live->users)
                return 0;
            length = live->length;
        }
    return (int)syscall(SYS_munmap, address, length);
}
