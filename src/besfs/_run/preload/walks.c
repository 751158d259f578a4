/* scandir, glob, ftw and nftw, which in libc open directories behind this library's back. */
#include "preload.h"

#include <dirent.h>
#include <ftw.h>
#include <glob.h>
#include <search.h>

typedef int (*entry_filter)(const struct dirent *);
typedef int (*entry_order)(const struct dirent **, const struct dirent **);

static void free_entries(struct dirent **entries, int count)
{
    while (count > 0)
        free(entries[--count]);
    free(entries);
}

static int collect(DIR *stream, struct dirent ***result, entry_filter wanted)
{
    struct dirent **entries = NULL, *entry;
    int count = 0, capacity = 0;
    while (errno = 0, entry = readdir(stream)) {
        if (wanted && !wanted(entry))
            continue;
        if (count == capacity) {
            capacity = 2 * capacity + 16;
            struct dirent **larger = reallocarray(entries, capacity, sizeof *entries);
            if (!larger)
                break;
            entries = larger;
        }
        if (!(entries[count] = malloc(entry->d_reclen)))
            break;
        memcpy(entries[count++], entry, entry->d_reclen);
    }
    if (errno) {
        free_entries(entries, count);
        return -1;
    }
    *result = entries;
    return count;
}

static int compare(const void *left, const void *right, void *order)
{
    return (*(entry_order *)order)((const struct dirent **)left, (const struct dirent **)right);
}

EXPORT int scandirat(int dirfd, const char *path, struct dirent ***result, entry_filter wanted,
                     entry_order order)
{
    if (!starts_in_volume(dirfd, path))
        return REAL(scandirat)(dirfd, path, result, wanted, order);
    int saved = errno;
    int fd = open_with(dirfd, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0, 0);
    DIR *stream = fd < 0 ? NULL : fdopendir(fd);
    if (!stream) {
        discard(fd);
        return -1;
    }
    int count = collect(stream, result, wanted);
    if (count < 0)
        saved = errno;
    closedir(stream);
    if (count > 0 && order)
        qsort_r(*result, count, sizeof **result, compare, &order);
    errno = saved;
    return count;
}
ALIAS(scandirat64, scandirat);

EXPORT int scandir(const char *path, struct dirent ***result, entry_filter wanted,
                   entry_order order)
{
    return scandirat(AT_FDCWD, path, result, wanted, order);
}
ALIAS(scandir64, scandir);

static void *glob_open(const char *path)
{
    return opendir(path);
}

static struct dirent *glob_read(void *stream)
{
    return readdir(stream);
}

static void glob_close(void *stream)
{
    closedir(stream);
}

EXPORT int glob(const char *pattern, int flags, int (*on_error)(const char *, int), glob_t *found)
{
    if (flags & GLOB_ALTDIRFUNC)
        return REAL(glob)(pattern, flags, on_error, found);
    found->gl_opendir = glob_open;
    found->gl_readdir = glob_read;
    found->gl_closedir = glob_close;
    found->gl_stat = stat;
    found->gl_lstat = lstat;
    int result = REAL(glob)(pattern, flags | GLOB_ALTDIRFUNC, on_error, found);
    found->gl_flags &= ~GLOB_ALTDIRFUNC;
    return result;
}
ALIAS(glob64, glob);

struct walk {
    __nftw_func_t visit;
    __ftw_func_t visit_plainly;
    int flags;
    int start; /* the working directory at the outset, with FTW_CHDIR */
    dev_t device;
    void *seen; /* directories, since links can make a cycle */
    char path[PATH_MAX];
};

static int by_identity(const void *left, const void *right)
{
    const struct stat *a = left, *b = right;
    if (a->st_dev != b->st_dev)
        return a->st_dev < b->st_dev ? -1 : 1;
    return (a->st_ino > b->st_ino) - (a->st_ino < b->st_ino);
}

/* 1 for a directory met before, 0 for a new one, -1 for an error. */
static int was_seen(struct walk *walk, const struct stat *directory)
{
    if (tfind(directory, &walk->seen, by_identity))
        return 1;
    struct stat *copy = malloc(sizeof *copy);
    if (copy && tsearch(memcpy(copy, directory, sizeof *copy), &walk->seen, by_identity))
        return 0;
    free(copy);
    return -1;
}

static int report(struct walk *walk, const struct stat *found, int kind, struct FTW where)
{
    if (walk->visit_plainly)
        return walk->visit_plainly(walk->path, found, kind == FTW_SLN ? FTW_NS : kind);
    if (walk->flags & FTW_CHDIR) {
        int length = kind == FTW_DP ? (int)strlen(walk->path) : where.base; /* as glibc does */
        char directory[length + 2];
        strcpy(mempcpy(directory, walk->path, length), kind == FTW_DP ? "" : ".");
        if (fchdir(walk->start) < 0 || chdir(directory) < 0)
            return -1;
    }
    return walk->visit(walk->path, found, kind, &where);
}

static bool is_action(const struct walk *walk, int result, int action)
{
    return walk->flags & FTW_ACTIONRETVAL && result == action;
}

static int is_child(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static int walk_node(struct walk *walk, struct FTW where);

static int walk_directory(struct walk *walk, const struct stat *found, struct FTW where)
{
    struct dirent **entries;
    int count = scandirat(walk->start, walk->path, &entries, is_child, NULL);
    if (count < 0)
        return errno == EACCES ? report(walk, found, FTW_DNR, where) : -1;
    int result = walk->flags & FTW_DEPTH ? 0 : report(walk, found, FTW_D, where);
    size_t length = strlen(walk->path);
    for (int index = 0; index < count && result == 0; index++) {
        const char *name = entries[index]->d_name;
        if (length + 1 + strlen(name) >= sizeof walk->path) {
            result = fail(ENAMETOOLONG);
            break;
        }
        strcpy(stpcpy(walk->path + length, "/"), name);
        result = walk_node(walk, (struct FTW){.base = length + 1, .level = where.level + 1});
        walk->path[length] = '\0';
        if (is_action(walk, result, FTW_SKIP_SIBLINGS)) {
            result = 0;
            break;
        }
    }
    free_entries(entries, count);
    return result == 0 && walk->flags & FTW_DEPTH ? report(walk, found, FTW_DP, where) : result;
}

static int walk_node(struct walk *walk, struct FTW where)
{
    struct stat found = {0};
    bool physical = walk->flags & FTW_PHYS;
    int result;
    if (fstatat(walk->start, walk->path, &found, physical ? AT_SYMLINK_NOFOLLOW : 0) < 0) {
        if (errno != ENOENT && errno != EACCES)
            return -1;
        bool dangles = fstatat(walk->start, walk->path, &found, AT_SYMLINK_NOFOLLOW) == 0;
        if (!dangles && where.level == 0)
            return -1;
        result = report(walk, &found, dangles ? FTW_SLN : FTW_NS, where);
    } else if (where.level > 0 && walk->flags & FTW_MOUNT && found.st_dev != walk->device) {
        return 0;
    } else if (S_ISDIR(found.st_mode)) {
        walk->device = found.st_dev;
        int seen = physical ? 0 : was_seen(walk, &found);
        result = seen == 0 ? walk_directory(walk, &found, where) : seen < 0 ? -1 : 0;
    } else {
        result = report(walk, &found, S_ISLNK(found.st_mode) ? FTW_SL : FTW_F, where);
    }
    return is_action(walk, result, FTW_SKIP_SUBTREE) ? 0 : result;
}

static int walk_from(struct walk *walk, const char *path)
{
    char *end = stpcpy(walk->path, path);
    while (end > walk->path + 1 && end[-1] == '/')
        *--end = '\0';
    const char *slash = strrchr(walk->path, '/');
    walk->start = AT_FDCWD;
    if (walk->flags & FTW_CHDIR && (walk->start = open(".", O_PATH | O_CLOEXEC)) < 0)
        return -1;
    int result = walk_node(walk, (struct FTW){.base = slash ? slash + 1 - walk->path : 0});
    tdestroy(walk->seen, free);
    if (walk->flags & FTW_CHDIR) {
        if (fchdir(walk->start) < 0)
            result = -1;
        discard(walk->start);
    }
    return is_action(walk, result, FTW_SKIP_SIBLINGS) ? 0 : result;
}

EXPORT int nftw(const char *path, __nftw_func_t visit, int descriptors, int flags)
{
    /* libc's could not find its way back to a working directory in the volume. */
    bool must_return = flags & FTW_CHDIR && cwd_id() && strlen(path) < PATH_MAX;
    if (!must_return && !starts_in_volume(AT_FDCWD, path))
        return REAL(nftw)(path, visit, descriptors, flags);
    return walk_from(&(struct walk){.visit = visit, .flags = flags}, path);
}
ALIAS(nftw64, nftw);

EXPORT int ftw(const char *path, __ftw_func_t visit, int descriptors)
{
    if (!starts_in_volume(AT_FDCWD, path))
        return REAL(ftw)(path, visit, descriptors);
    return walk_from(&(struct walk){.visit_plainly = visit}, path);
}
ALIAS(ftw64, ftw);
