/* What a node or the volume says about itself. */
#include "preload.h"

#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

void __chk_fail(void) __attribute__((noreturn));

#define VOLUME_MAGIC 0x42657346 /* "BesF" */

struct node_status {
    int64_t device, node, mode, links, uid, gid, rdev, size, block_size, blocks;
    struct timespec accessed, modified, changed;
};
#define STAT_INTO(status) CALL("stat", .output = &(status), .capacity = sizeof(status))

static int to_stat(long result, const struct node_status *from, struct stat *to)
{
    if (result < 0)
        return -1;
    *to = (struct stat){
        .st_dev = from->device, .st_ino = from->node, .st_mode = from->mode,
        .st_nlink = from->links, .st_uid = from->uid, .st_gid = from->gid, .st_rdev = from->rdev,
        .st_size = from->size, .st_blksize = from->block_size, .st_blocks = from->blocks,
        .st_atim = from->accessed, .st_mtim = from->modified, .st_ctim = from->changed,
    };
    return 0;
}

EXPORT int fstatat(int dirfd, const char *path, struct stat *found, int flags)
{
    struct place at;
    struct node_status status;
    long result = on_path(&at, dirfd, path, how_of(flags), STAT_INTO(status));
    if (result == ON_HOST)
        return REAL(fstatat)(at.dirfd, at.path, found, flags);
    return to_stat(result, &status, found);
}
ALIAS(fstatat64, fstatat);

EXPORT int fstat(int fd, struct stat *found)
{
    struct node_status status;
    long result = on_descriptor(fd, STAT_INTO(status));
    return result == ON_HOST ? REAL(fstat)(fd, found) : to_stat(result, &status, found);
}
ALIAS(fstat64, fstat);

EXPORT int stat(const char *path, struct stat *found)
{
    return fstatat(AT_FDCWD, path, found, 0);
}
ALIAS(stat64, stat);

EXPORT int lstat(const char *path, struct stat *found)
{
    return fstatat(AT_FDCWD, path, found, AT_SYMLINK_NOFOLLOW);
}
ALIAS(lstat64, lstat);

/* What programs built before glibc 2.33 call. There is one layout on 64-bit systems. */
#define VERSION __attribute__((unused)) int version

EXPORT int __fxstatat(VERSION, int dirfd, const char *path, struct stat *found, int flags)
{
    return fstatat(dirfd, path, found, flags);
}
ALIAS(__fxstatat64, __fxstatat);

EXPORT int __fxstat(VERSION, int fd, struct stat *found)
{
    return fstat(fd, found);
}
ALIAS(__fxstat64, __fxstat);

EXPORT int __xstat(VERSION, const char *path, struct stat *found)
{
    return stat(path, found);
}
ALIAS(__xstat64, __xstat);

EXPORT int __lxstat(VERSION, const char *path, struct stat *found)
{
    return lstat(path, found);
}
ALIAS(__lxstat64, __lxstat);

static struct statx_timestamp to_timestamp(struct timespec time)
{
    return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = time.tv_nsec};
}

EXPORT int statx(int dirfd, const char *path, int flags, unsigned mask, struct statx *found)
{
    struct place at;
    struct node_status status;
    long result = on_path(&at, dirfd, path, how_of(flags), STAT_INTO(status));
    if (result < 0)
        return OR_HOST(result, REAL(statx)(at.dirfd, at.path, flags, mask, found));
    *found = (struct statx){
        .stx_mask = STATX_BASIC_STATS, .stx_ino = status.node, .stx_mode = status.mode,
        .stx_nlink = status.links, .stx_uid = status.uid, .stx_gid = status.gid,
        .stx_size = status.size, .stx_blksize = status.block_size, .stx_blocks = status.blocks,
        .stx_dev_major = major(status.device), .stx_dev_minor = minor(status.device),
        .stx_rdev_major = major(status.rdev), .stx_rdev_minor = minor(status.rdev),
        .stx_atime = to_timestamp(status.accessed), .stx_mtime = to_timestamp(status.modified),
        .stx_ctime = to_timestamp(status.changed),
    };
    return 0;
}

EXPORT int faccessat(int dirfd, const char *path, int mask, int flags)
{
    struct place at;
    return OR_HOST(on_path(&at, dirfd, path, how_of(flags), CALL("access", {mask})),
                   REAL(faccessat)(at.dirfd, at.path, mask, flags));
}

EXPORT int access(const char *path, int mask)
{
    struct place at;
    return OR_HOST(on_path(&at, AT_FDCWD, path, FOLLOW, CALL("access", {mask})),
                   REAL(access)(at.path, mask));
}

EXPORT int euidaccess(const char *path, int mask)
{
    return faccessat(AT_FDCWD, path, mask, AT_EACCESS);
}
ALIAS(eaccess, euidaccess);

static ssize_t read_own_link(const char *path, char *buffer, size_t size)
{
    char name[PATH_MAX];
    if (!realpath(path, name))
        return -1;
    size_t length = strnlen(name, size);
    memcpy(buffer, name, length);
    return length;
}

EXPORT ssize_t readlinkat(int dirfd, const char *path, char *buffer, size_t size)
{
    if (size == 0)
        return fail(EINVAL);
    if (is_own_link(path))
        return read_own_link(path, buffer, size);
    struct place at;
    size_t most = size < PATH_MAX ? size : PATH_MAX;
    struct call *call = CALL("readlink", {most}, .output = buffer, .capacity = most);
    return OR_HOST(on_path(&at, dirfd, path, dirfd == AT_FDCWD ? 0 : ITSELF, call),
                   REAL(readlinkat)(at.dirfd, at.path, buffer, size));
}

EXPORT ssize_t readlink(const char *path, char *buffer, size_t size)
{
    return readlinkat(AT_FDCWD, path, buffer, size);
}

EXPORT ssize_t __readlinkat_chk(int dirfd, const char *path, char *buffer, size_t size,
                                size_t capacity)
{
    if (size > capacity)
        __chk_fail();
    return readlinkat(dirfd, path, buffer, size);
}

EXPORT ssize_t __readlink_chk(const char *path, char *buffer, size_t size, size_t capacity)
{
    return __readlinkat_chk(AT_FDCWD, path, buffer, size, capacity);
}

struct space {
    int64_t block_size, fragment_size, blocks, free, available;
    int64_t nodes, free_nodes, available_nodes, flags, name_max;
};
#define SPACE_INTO(space) CALL("statvfs", .output = &(space), .capacity = sizeof(space))

static long to_statvfs(long result, const struct space *from, struct statvfs *to)
{
    if (result < 0)
        return result;
    *to = (struct statvfs){
        .f_bsize = from->block_size, .f_frsize = from->fragment_size, .f_blocks = from->blocks,
        .f_bfree = from->free, .f_bavail = from->available, .f_files = from->nodes,
        .f_ffree = from->free_nodes, .f_favail = from->available_nodes, .f_flag = from->flags,
        .f_namemax = from->name_max,
    };
    return 0;
}

static long to_statfs(long result, const struct space *from, struct statfs *to)
{
    if (result < 0)
        return result;
    *to = (struct statfs){
        .f_type = VOLUME_MAGIC, .f_bsize = from->block_size, .f_frsize = from->fragment_size,
        .f_blocks = from->blocks, .f_bfree = from->free, .f_bavail = from->available,
        .f_files = from->nodes, .f_ffree = from->free_nodes, .f_flags = from->flags,
        .f_namelen = from->name_max,
    };
    return 0;
}

EXPORT int statvfs(const char *path, struct statvfs *found)
{
    struct place at;
    struct space space;
    long result = on_path(&at, AT_FDCWD, path, FOLLOW, SPACE_INTO(space));
    return OR_HOST(to_statvfs(result, &space, found), REAL(statvfs)(at.path, found));
}
ALIAS(statvfs64, statvfs);

EXPORT int fstatvfs(int fd, struct statvfs *found)
{
    struct space space;
    long result = on_descriptor(fd, SPACE_INTO(space));
    return OR_HOST(to_statvfs(result, &space, found), REAL(fstatvfs)(fd, found));
}
ALIAS(fstatvfs64, fstatvfs);

EXPORT int statfs(const char *path, struct statfs *found)
{
    struct place at;
    struct space space;
    long result = on_path(&at, AT_FDCWD, path, FOLLOW, SPACE_INTO(space));
    return OR_HOST(to_statfs(result, &space, found), REAL(statfs)(at.path, found));
}
ALIAS(statfs64, statfs);

EXPORT int fstatfs(int fd, struct statfs *found)
{
    struct space space;
    long result = on_descriptor(fd, SPACE_INTO(space));
    return OR_HOST(to_statfs(result, &space, found), REAL(fstatfs)(fd, found));
}
ALIAS(fstatfs64, fstatfs);

/* The volume's limits are Linux's usual ones, which is what libc gives for /proc. */
EXPORT long pathconf(const char *path, int name)
{
    struct place at;
    long result = on_path(&at, AT_FDCWD, path, FOLLOW, CALL("access", {F_OK}));
    return result == -1 ? -1 : REAL(pathconf)(result == ON_HOST ? at.path : "/proc", name);
}
