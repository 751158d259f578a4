/* Whether a path is the host's or the volume's. */
#include "preload.h"

#define MAX_CROSSINGS 40

static const char *skip_separators(const char *path)
{
    while (path[0] == '/' || (path[0] == '.' && path[1] == '/'))
        path++;
    return path;
}

/* What follows the names of `directory` in an absolute path, or NULL if it starts otherwise. */
static const char *after(const char *path, const char *directory)
{
    while (*directory) {
        if (*path != '/')
            return NULL;
        path = skip_separators(path);
        size_t length = strcspn(++directory, "/");
        if (strncmp(path, directory, length) != 0)
            return NULL;
        path += length;
        directory += length;
    }
    return *path == '/' || *path == '\0' ? path : NULL;
}

static bool host_stat(int dirfd, const char *path, size_t length, struct stat *found)
{
    char copy[length + 2];
    strcpy(mempcpy(copy, path, length), ".");
    return kernel(SYS_newfstatat, dirfd, copy, found, 0) == 0;
}

/* As `after`, for the other ways to the prefix: from a host directory, by `..` or by a link. */
static const char *after_detour(int dirfd, const char *path, const char *prefix)
{
    const char *last = strrchr(prefix, '/') + 1;
    size_t length = strlen(last);
    for (const char *name = path; (name = strstr(name, last)); name++) {
        if ((name != path && name[-1] != '/') || (name[length] != '/' && name[length] != '\0'))
            continue;
        struct stat reached, parent;
        if (host_stat(dirfd, path, name - path, &reached) &&
            host_stat(AT_FDCWD, prefix, last - prefix, &parent) &&
            reached.st_dev == parent.st_dev && reached.st_ino == parent.st_ino)
            return name + length;
    }
    return NULL;
}

/* What follows `name` in this process's directory of /proc, by any of that one's names. */
static const char *after_own(const char *path, const char *name)
{
    const char *entry = after(path, "/proc"), *rest;
    if (!entry)
        return NULL;
    if (!(rest = after(entry, "/self")) && !(rest = after(entry, "/thread-self"))) {
        entry = skip_separators(entry);
        rest = entry + strspn(entry, "0123456789");
        if (rest == entry || rest - entry > 9 || atoi(entry) != getpid())
            return NULL;
    }
    return after(rest, name);
}

/* The descriptor, or AT_FDCWD, that a path such as /dev/stdout or /dev/fd/3/name starts at. */
static const char *after_magic_link(const char *path, int *fd)
{
    static const char *const standard[] = {"/dev/stdin", "/dev/stdout", "/dev/stderr"};
    const char *rest;
    for (*fd = 0; *fd < 3; ++*fd)
        if ((rest = after(path, standard[*fd])))
            return rest;
    *fd = AT_FDCWD;
    if ((rest = after_own(path, "/cwd")))
        return rest;
    if (!(rest = after(path, "/dev/fd")) && !(rest = after_own(path, "/fd")))
        return NULL;
    rest = skip_separators(rest);
    size_t digits = strspn(rest, "0123456789");
    if (digits == 0 || digits > 9 || (rest[digits] != '/' && rest[digits] != '\0'))
        return NULL;
    *fd = atoi(rest);
    return rest + digits;
}

static bool is_own_program(const char *path)
{
    const char *rest = *settings()->program ? after_own(path, "/exe") : NULL;
    return rest && !*rest;
}

bool is_own_link(const char *path)
{
    if (!path || !settings()->active || !(after(path, "/proc") || after(path, "/dev/fd")))
        return false;
    int fd;
    const char *rest = after_magic_link(path, &fd);
    if (rest && !*rest)
        return fd == AT_FDCWD ? cwd_id() : descriptor_id(fd);
    return is_own_program(path);
}

static bool start_at(struct target *target, int dirfd, const char *path)
{
    target->base = dirfd == AT_FDCWD ? FROM_CWD : FROM_DESCRIPTOR;
    target->id = dirfd == AT_FDCWD ? cwd_id() : descriptor_id(dirfd);
    target->path = path;
    return target->id != 0;
}

static bool find_target(struct target *target, int dirfd, const char *path)
{
    const char *prefix = settings()->prefix, *rest;
    if (path[0] != '/' && start_at(target, dirfd, path))
        return true;
    if (target->how & FOLLOW && is_own_program(path))
        path = settings()->program;
    if ((rest = after(path, prefix)) || (rest = after_detour(dirfd, path, prefix))) {
        *target = (struct target){FROM_ROOT, 0, target->how, *rest ? rest : "/"};
        return true;
    }
    int fd;
    if (!(rest = after_magic_link(path, &fd)) || !(*rest || target->how & FOLLOW))
        return false;
    if (!start_at(target, fd, rest + strspn(rest, "/")))
        return false;
    target->how |= ITSELF;
    return true;
}

/* Rewrites the path through the dangling link at which the host gives up on it, if any. */
static bool expand_dangling_link(int dirfd, char path[PATH_MAX], bool follow)
{
    char link[PATH_MAX];
    size_t whole = strlen(path), end = whole;
    while (end > 0) {
        size_t start = end;
        while (start > 0 && path[start - 1] != '/')
            start--;
        if (start < end && (follow || end < whole)) {
            char next = path[end];
            path[end] = '\0';
            long length = kernel(SYS_readlinkat, dirfd, path, link, sizeof link);
            path[end] = next;
            if (length < 0 && errno != ENOENT)
                return false;
            if (length > 0) {
                start = link[0] == '/' ? 0 : start;
                if (start + length + whole - end >= PATH_MAX)
                    return false;
                memmove(path + start + length, path + end, whole - end + 1);
                memcpy(path + start, link, length);
                return true;
            }
        }
        end = start > 0 ? start - 1 : 0;
    }
    return false;
}

/* A link of the host's that leads into the volume is one that the host finds dangling. */
static bool find_target_by_link(struct place *place)
{
    int how = place->target.how;
    struct stat found;
    int flags = how & FOLLOW ? 0 : AT_SYMLINK_NOFOLLOW;
    if (kernel(SYS_newfstatat, place->dirfd, place->path, &found, flags) == 0 || errno != ENOENT)
        return false;
    char path[PATH_MAX];
    strcpy(path, place->path);
    for (int hops = 0; hops < MAX_CROSSINGS; hops++) {
        if (!expand_dangling_link(place->dirfd, path, how & FOLLOW))
            return false;
        if (find_target(&place->target, place->dirfd, path))
            return find_target(&place->target, place->dirfd, strcpy(place->buffer, path));
    }
    return false;
}

void locate(struct place *place, int dirfd, const char *path, int how)
{
    int saved = errno;
    place->dirfd = dirfd;
    place->path = path;
    place->target.how = how;
    if (!path && how & ITSELF) /* as Linux has it from 6.11 */
        path = "";
    /* The kernel refuses a null or an overlong path before it looks at any name. */
    place->in_volume = settings()->active && path && strnlen(path, PATH_MAX) < PATH_MAX &&
                       (find_target(&place->target, dirfd, path) || find_target_by_link(place));
    errno = saved;
}

/* Makes the call if the place is in the volume. If not, leaves in it what to give the host.
 *
 * A path can leave the volume by `..` or by a link, and come back. If it ends outside, it can
 * be read but not changed: whoever wrote it may well believe that it is inside.
 */
long at_place(struct place *place, const struct call *call)
{
    int how = place->target.how;
    for (int crossings = 0; crossings <= MAX_CROSSINGS; crossings++) {
        if (!place->in_volume)
            return crossings > 0 && how & CHANGES ? fail(EACCES) : ON_HOST;
        long result = ask(&place->target, call, place->buffer);
        if (result == ON_HOST)
            place->in_volume = false;
        if (result != LEAVES)
            return result;
        locate(place, AT_FDCWD, place->buffer, how);
    }
    return fail(ELOOP);
}

long on_path(struct place *place, int dirfd, const char *path, int how, const struct call *call)
{
    locate(place, dirfd, path, how);
    return at_place(place, call);
}

bool starts_in_volume(int dirfd, const char *path)
{
    struct place place;
    locate(&place, dirfd, path, FOLLOW);
    return place.in_volume;
}

int how_of(int at_flags)
{
    return (at_flags & AT_SYMLINK_NOFOLLOW ? 0 : FOLLOW) | (at_flags & AT_EMPTY_PATH ? ITSELF : 0);
}
