/* Directory streams. libc's own read with system calls that cannot be intercepted. */
#include "preload.h"

#include <dirent.h>
#include <pthread.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations" /* of readdir_r */

#define OURS (-0x42657346)

struct listing {
    int mark; /* where libc's DIR has its descriptor, which is never negative */
    int fd;
    pthread_mutex_t turn;
    long position;
    size_t next, end;
    /* The spare room is for callers that copy a whole `struct dirent`. */
    _Alignas(struct dirent) char records[32768], spare[sizeof(struct dirent)];
};

static struct listing *ours(DIR *stream)
{
    struct listing *listing = (struct listing *)stream;
    return listing && listing->mark == OURS ? listing : NULL;
}

EXPORT ssize_t getdents64(int fd, void *buffer, size_t size)
{
    size_t most = size < MAX_TRANSFER ? size : MAX_TRANSFER;
    return OR_HOST(on_descriptor(fd, CALL("list", {most}, .output = buffer, .capacity = most)),
                   REAL(getdents64)(fd, buffer, size));
}

static DIR *new_stream(int fd)
{
    if (!descriptor_id(fd))
        return REAL(fdopendir)(fd);
    struct listing *listing = malloc(sizeof *listing);
    if (listing) {
        listing->mark = OURS;
        listing->fd = fd;
        listing->position = listing->next = listing->end = 0;
        pthread_mutex_init(&listing->turn, NULL);
    }
    return (DIR *)listing;
}

EXPORT DIR *fdopendir(int fd)
{
    struct stat found;
    if (descriptor_id(fd) && (fstat(fd, &found) < 0 || (!S_ISDIR(found.st_mode) && fail(ENOTDIR))))
        return NULL;
    return new_stream(fd);
}

EXPORT DIR *opendir(const char *path)
{
    if (!starts_in_volume(AT_FDCWD, path))
        return REAL(opendir)(path);
    int fd = open_with(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0, 0);
    DIR *stream = fd < 0 ? NULL : new_stream(fd);
    if (fd >= 0 && !stream)
        discard(fd);
    return stream;
}

EXPORT int closedir(DIR *stream)
{
    struct listing *listing = ours(stream);
    if (!listing)
        return REAL(closedir)(stream);
    int fd = listing->fd;
    free(listing);
    return close(fd);
}

static struct dirent *next_entry(struct listing *listing)
{
    if (listing->next == listing->end) {
        ssize_t size = getdents64(listing->fd, listing->records, sizeof listing->records);
        if (size <= 0)
            return NULL;
        listing->next = 0;
        listing->end = size;
    }
    struct dirent *entry = (struct dirent *)(listing->records + listing->next);
    listing->next += entry->d_reclen;
    listing->position = entry->d_off;
    return entry;
}

EXPORT struct dirent *readdir(DIR *stream)
{
    struct listing *listing = ours(stream);
    if (!listing)
        return REAL(readdir)(stream);
    pthread_mutex_lock(&listing->turn);
    struct dirent *entry = next_entry(listing);
    pthread_mutex_unlock(&listing->turn);
    return entry;
}
ALIAS(readdir64, readdir);

EXPORT int readdir_r(DIR *stream, struct dirent *copy, struct dirent **result)
{
    struct listing *listing = ours(stream);
    if (!listing)
        return REAL(readdir_r)(stream, copy, result);
    errno = 0;
    pthread_mutex_lock(&listing->turn);
    struct dirent *entry = next_entry(listing);
    *result = entry ? memcpy(copy, entry, strchr(entry->d_name, 0) + 1 - (char *)entry) : NULL;
    pthread_mutex_unlock(&listing->turn);
    return errno;
}
ALIAS(readdir64_r, readdir_r);

EXPORT void seekdir(DIR *stream, long position)
{
    struct listing *listing = ours(stream);
    if (!listing) {
        REAL(seekdir)(stream, position);
        return;
    }
    pthread_mutex_lock(&listing->turn);
    lseek(listing->fd, position, SEEK_SET);
    listing->position = position;
    listing->next = listing->end = 0;
    pthread_mutex_unlock(&listing->turn);
}

EXPORT void rewinddir(DIR *stream)
{
    if (ours(stream))
        seekdir(stream, 0);
    else
        REAL(rewinddir)(stream);
}

EXPORT long telldir(DIR *stream)
{
    return ours(stream) ? ours(stream)->position : REAL(telldir)(stream);
}

EXPORT int dirfd(DIR *stream)
{
    return ours(stream) ? ours(stream)->fd : REAL(dirfd)(stream);
}
