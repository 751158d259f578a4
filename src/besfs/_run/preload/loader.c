/* Shared libraries in the volume.
 *
 * The dynamic loader makes its own system calls, but it lets an auditor replace each name that
 * it is about to look for (rtld-audit(7)). So this library is loaded a second time, by LD_AUDIT.
 * It searches as ld.so(8) says, and for a library in the volume gives /proc/self/fd/N of the
 * file's image. The loader holds its lock throughout.
 */
#include "preload.h"

#include <link.h>
#include <pthread.h>
#include <sys/mman.h>

/* With a second slash, which sets it apart from a name of the program's own. */
#define IMAGES "/proc/self/fd//"

extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden")));

struct object {
    const struct link_map *map;
    char *path;      /* NULL if it is not known */
    bool in_volume;
    void *hold;      /* a mapping that keeps the server's image, and so its identity */
    char *inherited; /* the DT_RPATH of the objects that needed it, expanded */
};

static struct object *program;
static char *library_path; /* As for the loader, a later change to the variable does not count. */

/* The search under way. */
static struct {
    struct object *needed_by; /* NULL for `dlopen` */
    int image;
    struct stat identity;
    char path[PATH_MAX], alias[PATH_MAX + 16];
} current = {.image = -1};

static const char *string_of(const struct link_map *map, const ElfW(Dyn) *wanted)
{
    const ElfW(Dyn) *entry = map->l_ld;
    while (entry->d_tag != DT_STRTAB)
        entry++;
    uintptr_t table = entry->d_un.d_ptr; /* relocated only if the section is writable */
    return (char *)(table < map->l_addr ? table + map->l_addr : table) + wanted->d_un.d_val;
}

static const char *tagged(const struct object *object, int tag)
{
    for (const ElfW(Dyn) *entry = object->map->l_ld; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return string_of(object->map, entry);
    return NULL;
}

static const char *after_origin(const char *text)
{
    if (strncmp(text, "${ORIGIN}", 9) == 0)
        return text + 9;
    return strncmp(text, "$ORIGIN", 7) == 0 && strchr("/:", text[7]) ? text + 7 : NULL;
}

/* Puts the object's directory for each $ORIGIN. The caller frees the result. */
static char *expand(const char *text, const struct object *object)
{
    const char *slash = object->path ? strrchr(object->path, '/') : NULL, *rest;
    size_t length = slash ? slash - object->path : 0;
    char *expanded = malloc(strlen(text) + strlen(text) / 7 * length + 1), *end = expanded;
    if (!expanded)
        abort(); /* as the loader does when it has no memory */
    while (*text) {
        if (slash && (rest = after_origin(text))) {
            end = mempcpy(end, object->path, length);
            text = rest;
        } else {
            *end++ = *text++;
        }
    }
    *end = '\0';
    return expanded;
}

/* The object's DT_RPATH and its ancestors', or NULL. The caller frees it. */
static char *rpath_of(const struct object *object)
{
    const char *own = tagged(object, DT_RUNPATH) ? NULL : tagged(object, DT_RPATH);
    const char *inherited = object->inherited;
    if (!own || !inherited)
        return own || inherited ? expand(own ? own : inherited, object) : NULL;
    char both[strlen(own) + 1 + strlen(inherited) + 1];
    strcpy(stpcpy(stpcpy(both, own), ":"), inherited);
    return expand(both, object);
}

/* The DT_NEEDED that `name` comes from. The loader has put its own idea of $ORIGIN in it. */
static const char *need_for(const struct object *object, const char *name)
{
    for (const ElfW(Dyn) *entry = object->map->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag != DT_NEEDED)
            continue;
        const char *need = string_of(object->map, entry), *rest = after_origin(need);
        if (strcmp(need, name) == 0)
            return need;
        if (rest && object->in_volume && strlen(rest) < strlen(name) &&
            strcmp(strchr(name, 0) - strlen(rest), rest) == 0 &&
            (strstr(name, IMAGES) == name || strstr(name, "/memfd:") == name))
            return need;
    }
    return NULL;
}

enum finding { NOTHING, HOSTS, VOLUMES, FAILURE };

static bool is_for_another_machine(int fd)
{
    ElfW(Ehdr) header;
    return pread(fd, &header, sizeof header, 0) == sizeof header &&
           memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 &&
           (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != __ehdr_start.e_machine);
}

/* Looks at `current.path`. After a failure no other library may be taken in its place. */
static enum finding examine(void)
{
    int fd = open(current.path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        bool absent = errno == ENOENT || errno == ENOTDIR || errno == EACCES;
        return absent || !starts_in_volume(AT_FDCWD, current.path) ? NOTHING : FAILURE;
    }
    enum finding found = is_for_another_machine(fd) ? NOTHING : descriptor_id(fd) ? VOLUMES : HOSTS;
    if (found == VOLUMES && ((current.image = borrow_image(fd, false)) < 0 ||
                             kernel(SYS_fstat, current.image, &current.identity) < 0))
        found = FAILURE;
    discard(fd);
    return found;
}

/* Takes over `directories`. Those with $LIB or $PLATFORM are left to the loader. */
static enum finding search(char *directories, const char *name)
{
    enum finding found = NOTHING;
    char *rest = directories && *directories ? directories : NULL;
    for (char *next; !found && (next = strsep(&rest, ":"));)
        if (snprintf(current.path, PATH_MAX, "%s/%s", *next ? next : ".", name) < PATH_MAX)
            found = examine();
    free(directories);
    return found;
}

static enum finding find(const char *name, const struct object *object)
{
    if (strchr(name, '/')) {
        char *path = expand(name, object);
        bool fits = snprintf(current.path, PATH_MAX, "%s", path) < PATH_MAX;
        free(path);
        bool ours = object->in_volume || starts_in_volume(AT_FDCWD, current.path);
        return fits && ours ? examine() : NOTHING;
    }
    const char *runpath = tagged(object, DT_RUNPATH);
    enum finding found = runpath ? NOTHING : search(rpath_of(object), name);
    if (!found && !runpath && object != program)
        found = search(rpath_of(program), name);
    if (!found && library_path)
        found = search(expand(library_path, program), name);
    if (!found && runpath)
        found = search(expand(runpath, object), name);
    return found;
}

/* The loader does not say when a search has come to nothing, so by now the program may have
 * closed the image and have something of its own at that number.
 */
static void end_search(void)
{
    struct stat now;
    if (current.image >= 0 && kernel(SYS_fstat, current.image, &now) == 0 &&
        now.st_ino == current.identity.st_ino && now.st_dev == current.identity.st_dev)
        discard(current.image);
    current.image = -1;
    current.needed_by = NULL;
}

/* Each has a directory that is spelled as no other's is, since the loader takes two names from
 * $ORIGIN for one library if they are equal. And `la_objopen` needs room for the true name.
 */
static char *alias_of_image(void)
{
    static unsigned long count;
    char *end = stpcpy(current.alias, IMAGES);
    for (unsigned long bits = ++count; bits; bits /= 2)
        end = stpcpy(end, bits % 2 ? "./" : "//");
    while ((size_t)(end - current.alias) < strlen(current.path))
        *end++ = '/';
    sprintf(end, "%d", current.image);
    return current.alias;
}

static char *replacement(const char *name, struct object *object)
{
    end_search();
    const char *need = need_for(object, name);
    current.needed_by = need ? object : NULL;
    switch (find(need ? need : name, object)) {
    case VOLUMES:
        return alias_of_image();
    case HOSTS:
        if (kernel(SYS_faccessat, AT_FDCWD, current.path, F_OK) < 0) /* by way of the volume */
            return realpath(current.path, current.alias);
        return object->in_volume ? current.path : (char *)name;
    case FAILURE:
        return current.path; /* which the loader cannot open, and names in its complaint */
    default:
        return (char *)name;
    }
}

/* A cookie starts as the loader's own pointer, and not every object is announced. */
static struct object *object_of(const uintptr_t *cookie)
{
    return *cookie % 2 ? (struct object *)(*cookie - 1) : program;
}

EXPORT char *la_objsearch(const char *name, uintptr_t *cookie, unsigned stage)
{
    if (stage != LA_SER_ORIG) /* The loader's own search must not follow $ORIGIN from an alias. */
        return strstr(name, IMAGES) == name ? NULL : (char *)name;
    int before;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    char *result = replacement(name, object_of(cookie));
    pthread_setcancelstate(before, NULL);
    return result;
}

static char *absolute(const char *path)
{
    char directory[PATH_MAX], *whole;
    if (path[0] == '/')
        return strdup(path);
    if (!getcwd(directory, sizeof directory) || asprintf(&whole, "%s/%s", directory, path) < 0)
        return NULL;
    return whole;
}

static void describe_program(struct object *object)
{
    char path[PATH_MAX] = {0};
    program = object;
    object->in_volume = *settings()->program;
    if (object->in_volume)
        object->path = strdup(settings()->program);
    else if (readlink("/proc/self/exe", path, sizeof path - 1) > 0)
        object->path = strdup(path);
}

EXPORT unsigned la_objopen(struct link_map *map, Lmid_t space, uintptr_t *cookie)
{
    (void)space;
    struct object *object = calloc(1, sizeof *object);
    if (!object)
        abort();
    *cookie = (uintptr_t)object + 1;
    object->map = map;
    if (current.image >= 0 && strcmp(map->l_name, current.alias) == 0) {
        object->in_volume = true;
        object->hold = mmap(NULL, 1, PROT_NONE, MAP_SHARED, current.image, 0);
        strcpy(map->l_name, current.path); /* for `dladdr` and `dl_iterate_phdr` */
    }
    if (!program)
        describe_program(object);
    else if (strchr(map->l_name, '/'))
        object->path = absolute(map->l_name);
    object->inherited = current.needed_by ? rpath_of(current.needed_by) : NULL;
    end_search();
    return 0;
}

EXPORT unsigned la_objclose(uintptr_t *cookie)
{
    struct object *object = object_of(cookie);
    if (object == program) /* At exit, destructors that run after its own may still search. */
        return 0;
    if (object->in_volume)
        munmap(object->hold, 1);
    free(object->path);
    free(object->inherited);
    free(object);
    *cookie = 0;
    return 0;
}

EXPORT unsigned la_version(unsigned version)
{
    keep_no_connection(); /* This copy of the library hears of no fork. */
    const char *directories = find_variable(environ, "LD_LIBRARY_PATH=");
    library_path = directories ? strdup(directories) : NULL;
    for (char *next = library_path; next && (next = strchr(next, ';'));)
        *next = ':';
    return settings()->active ? version : 0;
}
