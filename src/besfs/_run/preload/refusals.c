/* What cannot be served, and would otherwise seem to work or say that the file is not there. */
#include "preload.h"

#include <fts.h>
#include <sys/fanotify.h>
#include <sys/inotify.h>
#include <wordexp.h>

EXPORT int inotify_add_watch(int watcher, const char *path, uint32_t events)
{
    if (starts_in_volume(AT_FDCWD, path))
        return fail(EOPNOTSUPP);
    return REAL(inotify_add_watch)(watcher, path, events);
}

EXPORT int fanotify_mark(int watcher, unsigned flags, uint64_t events, int dirfd, const char *path)
{
    if (!(flags & FAN_MARK_FLUSH) && starts_in_volume(dirfd, path ? path : ""))
        return fail(EOPNOTSUPP);
    return REAL(fanotify_mark)(watcher, flags, events, dirfd, path);
}

EXPORT FTS *fts_open(char *const *paths, int options,
                     int (*order)(const FTSENT **, const FTSENT **))
{
    for (char *const *path = paths; *path; path++) {
        if (starts_in_volume(AT_FDCWD, *path)) {
            errno = EOPNOTSUPP;
            return NULL;
        }
    }
    /* It could not find its way back to a working directory in the volume. */
    return REAL(fts_open)(paths, options | (cwd_id() ? FTS_NOCHDIR : 0), order);
}
ALIAS(fts64_open, fts_open);

/* libc leaves a pattern as it is when it finds no match, and in the volume it finds none. */
EXPORT int wordexp(const char *text, wordexp_t *found, int flags)
{
    size_t first = flags & WRDE_APPEND ? found->we_wordc : 0;
    int result = REAL(wordexp)(text, found, flags);
    for (size_t index = first; result == 0 && index < found->we_wordc; index++) {
        const char *word = found->we_wordv[found->we_offs + index];
        if (strpbrk(word, "*?[") && starts_in_volume(AT_FDCWD, word))
            result = WRDE_NOSPACE; /* the one error after which the caller frees the words */
    }
    return result;
}
