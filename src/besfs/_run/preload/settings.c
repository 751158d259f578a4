/* What the library learns as a program starts: its settings, and libc's own functions. */
#include "preload.h"

#include <dlfcn.h>

extern struct real __start_besfs_real[] __attribute__((visibility("hidden")));
extern struct real __stop_besfs_real[] __attribute__((visibility("hidden")));

void *real_address(struct real *function)
{
    if (!function->address)
        function->address = dlsym(RTLD_NEXT, function->name);
    return function->address;
}

const char *find_variable(char *const environment[], const char *name_and_equals)
{
    size_t length = strlen(name_and_equals);
    for (; environment && *environment; environment++)
        if (strncmp(*environment, name_and_equals, length) == 0)
            return *environment + length;
    return NULL;
}

static bool copy_variable(const char *name, char *copy, size_t capacity)
{
    const char *value = find_variable(environ, name);
    if (!value || value[0] != '/' || strlen(value) >= capacity)
        return false;
    strcpy(copy, value);
    return true;
}

/* The variable may be left over from an earlier program. */
static bool runs_from_copy(void)
{
    static const char expected[] = "/memfd:" PROGRAM_COPY;
    char link[sizeof expected] = {0};
    int saved = errno;
    kernel(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", link, sizeof link - 1);
    errno = saved;
    return strcmp(link, expected) == 0;
}

/* Another library's constructor may call in before ours has run. */
const struct settings *settings(void)
{
    static struct settings all;
    static bool loaded;
    if (!loaded && environ) {
        all.active = copy_variable(PREFIX_VARIABLE, all.prefix, sizeof all.prefix) &&
                     copy_variable(SOCKET_VARIABLE, all.socket, sizeof all.socket) &&
                     copy_variable(LIBRARY_VARIABLE, all.library, sizeof all.library);
        if (copy_variable(PROGRAM_VARIABLE, all.program, sizeof all.program) && !runs_from_copy())
            all.program[0] = '\0';
        loaded = true;
    }
    return &all;
}

/* Everything is looked up now, since dlsym is not safe in a signal handler or after vfork. */
__attribute__((constructor)) static void load(void)
{
    int saved = errno;
    settings();
    for (struct real *function = __start_besfs_real; function < __stop_besfs_real; function++)
        real_address(function);
    dlerror(); /* An older libc lacks some, which is not the program's error. */
    errno = saved;
}
