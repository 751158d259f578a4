/* Starting the next program: it keeps this library, and it may itself lie in the volume.
 *
 * All of this may run after vfork, so it takes its memory from the stack.
 */
#include "preload.h"

#include <sys/mman.h>

#define PRELOAD_VARIABLE "LD_PRELOAD="
#define AUDIT_VARIABLE "LD_AUDIT="
#define TUNABLES_VARIABLE "GLIBC_TUNABLES="
#define MAX_INTERPRETERS 4

/* With an auditor, glibc sets aside thread-local storage before it has seen what the program's
 * libraries need, and jemalloc's would not fit (glibc's bug 31991).
 */
#define TUNABLE "glibc.rtld.optional_static_tls="

static size_t count_of(char *const list[])
{
    size_t count = 0;
    while (list && list[count])
        count++;
    return count;
}

static char *join(char *to, const char *first, const char *second)
{
    strcpy(stpcpy(to, first), second);
    return to;
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static const char *value_in(char *const environment[], const char *name)
{
    const char *value = find_variable(environment, name);
    return value ? value : "";
}

static char *list_variable(char *to, const char *name, const char *first, const char *second)
{
    join(stpcpy(stpcpy(to, name), first), *first && *second ? ":" : "", second);
    return to;
}

/* Without the library, `env -i mkdir -p PREFIX/d` would make the prefix on the host. */
int with_library(char *const environment[], int (*start)(char *const[], void *), void *context)
{
    const struct settings *own = settings();
    const char *library = find_variable(environment, LIBRARY_VARIABLE);
    bool configured = library && find_variable(environment, PREFIX_VARIABLE) &&
                      find_variable(environment, SOCKET_VARIABLE);
    library = configured ? library : own->library;
    const char *preloads = value_in(environment, PRELOAD_VARIABLE);
    const char *auditors = value_in(environment, AUDIT_VARIABLE);
    const char *tunables = value_in(environment, TUNABLES_VARIABLE);
    /* An empty LD_AUDIT is the user's way to do without libraries in the volume. */
    bool declined = !*auditors && find_variable(environment, AUDIT_VARIABLE);
    const char *preload = strstr(preloads, library) ? "" : library;
    const char *auditor = declined || strstr(auditors, library) ? "" : library;
    const char *tunable = strstr(tunables, TUNABLE) ? "" : TUNABLE "4096";
    if (!own->active || (configured && !*preload && !*auditor && !*tunable))
        return start(environment, context);

    const char *const wanted[][3] = {
        {PRELOAD_VARIABLE, preloads, preload},  {AUDIT_VARIABLE, auditors, auditor},
        {TUNABLES_VARIABLE, tunable, tunables}, {PREFIX_VARIABLE, own->prefix, ""},
        {SOCKET_VARIABLE, own->socket, ""},     {LIBRARY_VARIABLE, own->library, ""},
    };
    size_t changes = configured ? 3 : 6, count = count_of(environment), size = 0;
    for (size_t change = 0; change < changes; change++)
        for (int part = 0; part < 3; part++)
            size += strlen(wanted[change][part]) + 1;
    char text[size], *room = text, *complete[count + changes + 1], **next = complete;
    for (size_t index = 0; index < count; index++) {
        bool replaced = false;
        for (size_t change = 0; change < changes; change++)
            replaced |= starts_with(environment[index], wanted[change][0]);
        if (!replaced)
            *next++ = environment[index];
    }
    for (size_t change = 0; change < changes; change++) {
        *next++ = list_variable(room, wanted[change][0], wanted[change][1], wanted[change][2]);
        room += strlen(room) + 1;
    }
    *next = NULL;
    return start(complete, context);
}

struct program {
    int dirfd;
    const char *path;
    char *const *arguments;
    int flags;
    int interpreters; /* how many `#!` lines have led here */
};

static int execute(char *const environment[], void *program);

/* Runs `first`, with `second` if there is one, and then the script and its arguments. */
static int interpret(char *first, char *second, const struct program *script,
                     char *const environment[])
{
    if (script->interpreters == MAX_INTERPRETERS)
        return fail(ELOOP);
    if (script->path[0] != '/' && script->dirfd != AT_FDCWD)
        return fail(ENOENT); /* It has no name that the interpreter could open. */
    size_t count = count_of(script->arguments);
    char *arguments[count + 4], **next = arguments;
    *next++ = first;
    if (second)
        *next++ = second;
    *next++ = (char *)script->path;
    for (size_t index = 1; index < count; index++)
        *next++ = script->arguments[index];
    *next = NULL;
    return execute(environment,
                   &(struct program){AT_FDCWD, first, arguments, 0, script->interpreters + 1});
}

static int execute_script(char *line, const struct program *script, char *const environment[])
{
    char *end = strchrnul(line, '\n');
    while (end > line && (end[-1] == ' ' || end[-1] == '\t'))
        end--;
    *end = '\0';
    char *interpreter = line + strspn(line, " \t");
    char *option = interpreter + strcspn(interpreter, " \t");
    if (*option) {
        *option++ = '\0';
        option += strspn(option, " \t");
    }
    if (!*interpreter)
        return fail(ENOEXEC);
    return interpret(interpreter, *option ? option : NULL, script, environment);
}

/* Tells the program where it lies, which the kernel cannot. */
static void execute_named(int copy, const struct program *program, char *const environment[])
{
    struct place at;
    char variable[sizeof PROGRAM_VARIABLE + PATH_MAX] = PROGRAM_VARIABLE;
    struct call *call = CALL("realpath", .output = strchr(variable, 0), .capacity = PATH_MAX);
    /* It stays empty for a file that has lost its name. */
    on_path(&at, program->dirfd, program->path, how_of(program->flags), call);
    size_t count = count_of(environment);
    char *complete[count + 2], **next = complete;
    for (size_t index = 0; index < count; index++)
        if (!starts_with(environment[index], PROGRAM_VARIABLE))
            *next++ = environment[index];
    *next++ = variable;
    *next = NULL;
    REAL(fexecve)(copy, program->arguments, complete);
}

/* The kernel is given a copy in memory that has no name on any file system. */
static int execute_copy(int fd, const struct program *program, char *const environment[])
{
    int copy = memfd_create(PROGRAM_COPY, MFD_CLOEXEC);
    if (copy < 0)
        return -1;
    char buffer[16384];
    ssize_t count;
    for (off_t done = 0; (count = pread(fd, buffer, sizeof buffer, done)) > 0; done += count)
        if ((count = write(copy, buffer, count)) < 0)
            break;
    if (count == 0)
        execute_named(copy, program, environment);
    discard(copy);
    return -1;
}

static int execute_from(int fd, const struct program *program, char *const environment[])
{
    char start[256] = {0};
    if (pread(fd, start, sizeof start - 1, 0) < 0)
        return errno == EISDIR ? fail(EACCES) : -1;
    if (memcmp(start, "#!", 2) == 0)
        return execute_script(start + 2, program, environment);
    if (memcmp(start, "\177ELF", 4) == 0)
        return execute_copy(fd, program, environment);
    return fail(ENOEXEC);
}

static int execute(char *const environment[], void *context)
{
    const struct program *program = context;
    struct place at;
    long result = on_path(&at, program->dirfd, program->path, how_of(program->flags),
                          CALL("access", {X_OK}));
    if (result == ON_HOST && at.dirfd == AT_FDCWD && !program->flags)
        return REAL(execve)(at.path, program->arguments, environment);
    if (result == ON_HOST)
        return REAL(execveat)(at.dirfd, at.path, program->arguments, environment, program->flags);
    if (result < 0)
        return -1;
    if (!*program->path)
        return execute_from(program->dirfd, program, environment);
    int nofollow = program->flags & AT_SYMLINK_NOFOLLOW ? O_NOFOLLOW : 0;
    int fd = openat(program->dirfd, program->path, O_RDONLY | O_CLOEXEC | nofollow);
    if (fd >= 0) {
        execute_from(fd, program, environment);
        discard(fd);
    }
    return -1;
}

EXPORT int execveat(int dirfd, const char *path, char *const arguments[],
                    char *const environment[], int flags)
{
    return with_library(environment, execute, &(struct program){dirfd, path, arguments, flags, 0});
}

EXPORT int execve(const char *path, char *const arguments[], char *const environment[])
{
    return execveat(AT_FDCWD, path, arguments, environment, 0);
}

EXPORT int fexecve(int fd, char *const arguments[], char *const environment[])
{
    return execveat(fd, "", arguments, environment, AT_EMPTY_PATH);
}

EXPORT int execv(const char *path, char *const arguments[])
{
    return execve(path, arguments, environ);
}

/* Gives the next place where PATH says to look for `file`, and moves `*rest` past it. */
static bool next_candidate(const char **rest, const char *file, char candidate[PATH_MAX])
{
    while (*rest) {
        const char *directory = *rest;
        size_t length = strcspn(directory, ":");
        *rest = directory[length] ? directory + length + 1 : NULL;
        if (length + 1 + strlen(file) < PATH_MAX) {
            join(mempcpy(candidate, directory, length), length ? "/" : "", file);
            return true;
        }
    }
    return false;
}

static const char *search_path(const char *file)
{
    const char *path = find_variable(environ, "PATH=");
    return strchr(file, '/') || !*file ? "" : path ? path : "/bin:/usr/bin";
}

bool search_may_enter_volume(const char *file)
{
    char candidate[PATH_MAX];
    for (const char *rest = search_path(file); next_candidate(&rest, file, candidate);)
        if (starts_in_volume(AT_FDCWD, candidate))
            return true;
    return false;
}

static int search_and_execute(char *const environment[], void *context)
{
    struct program program = *(struct program *)context;
    const char *file = program.path;
    char candidate[PATH_MAX];
    bool denied = false;
    program.path = candidate;
    errno = ENAMETOOLONG;
    for (const char *rest = search_path(file); next_candidate(&rest, file, candidate);) {
        execute(environment, &program);
        if (errno == ENOEXEC)
            return interpret("/bin/sh", NULL, &program, environment);
        if (errno != EACCES && errno != ENOENT && errno != ENOTDIR && errno != ESTALE)
            return -1;
        denied |= errno == EACCES;
    }
    return denied ? fail(EACCES) : -1;
}

EXPORT int execvpe(const char *file, char *const arguments[], char *const environment[])
{
    return with_library(environment, search_and_execute,
                        &(struct program){AT_FDCWD, file, arguments, 0, 0});
}

EXPORT int execvp(const char *file, char *const arguments[])
{
    return execvpe(file, arguments, environ);
}

static int execute_list(__typeof__(execve) *start, const char *path, const char *first,
                        va_list rest, bool ends_with_environment)
{
    va_list counting;
    va_copy(counting, rest);
    size_t count = 0;
    for (const char *argument = first; argument; argument = va_arg(counting, char *))
        count++;
    va_end(counting);
    char *arguments[count + 1];
    arguments[0] = (char *)first;
    for (size_t index = 1; index <= count; index++)
        arguments[index] = va_arg(rest, char *);
    return start(path, arguments, ends_with_environment ? va_arg(rest, char **) : environ);
}

#define LIST_FORM(name, start, ends_with_environment)                                        \
    EXPORT int name(const char *path, const char *first, ...)                                \
    {                                                                                        \
        va_list rest;                                                                        \
        va_start(rest, first);                                                               \
        int result = execute_list(start, path, first, rest, ends_with_environment);          \
        va_end(rest);                                                                        \
        return result;                                                                       \
    }

LIST_FORM(execl, execve, false)
LIST_FORM(execle, execve, true)
LIST_FORM(execlp, execvpe, false)
