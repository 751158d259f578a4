/* Mends a fault that having an auditor brings out in glibc 2.36, among others.
 *
 * The first thread's table of thread-local blocks is then made before the program's libraries are
 * loaded. If they outgrow it, the loader takes a larger one from memory of its own. When `dlopen`
 * outgrows that one too, it is given to `realloc`, which aborts. So it is moved to the heap.
 */
#include "preload.h"

#include <link.h>

#define FIRST_CAPACITY 14

/* The entry before the table has its length. */
union entry {
    size_t length;
    struct {
        void *block, *to_free;
    };
};

static union entry **own_table(void)
{
#if defined(__x86_64__)
    void **control;
    __asm__("mov %%fs:0, %0" : "=r"(control));
    return (union entry **)&control[1];
#elif defined(__aarch64__)
    return __builtin_thread_pointer();
#else
    return NULL;
#endif
}

/* Gives 1 at a block that lies beyond the first table, and -1 if the layout is not as above. */
static int inspect(struct dl_phdr_info *object, size_t size, void *start)
{
    (void)size;
    const union entry *table = start;
    size_t index = object->dlpi_tls_modid;
    if (index <= FIRST_CAPACITY || !object->dlpi_tls_data)
        return 0;
    return index <= table[-1].length && table[index].block == object->dlpi_tls_data ? 1 : -1;
}

__attribute__((constructor)) static void move_table(void)
{
    union entry **table = own_table();
    if (!settings()->active || !table || dl_iterate_phdr(inspect, *table) != 1)
        return;
    size_t size = ((*table)[-1].length + 2) * sizeof **table;
    union entry *moved = malloc(size);
    if (moved)
        *table = (union entry *)memcpy(moved, *table - 1, size) + 1;
}
