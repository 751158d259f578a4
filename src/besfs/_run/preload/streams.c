/* stdio.
 *
 * Any stream can come to lie on the volume, by freopen or by a dup2 beneath it, and C++ keeps
 * its own pointers to the standard ones. So streams are not replaced, as with fopencookie, which
 * has no wide characters either. Instead glibc's two tables of file operations are pointed at
 * the functions below. Should that fail, a stream on the volume gives errors and nothing else.
 */
#include "preload.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>

ssize_t _IO_file_read(FILE *stream, void *buffer, ssize_t size);
ssize_t _IO_file_write(FILE *stream, const void *buffer, ssize_t size);
off64_t _IO_file_seek(FILE *stream, off64_t offset, int whence);
int _IO_file_stat(FILE *stream, void *found);
int _IO_file_close(FILE *stream);
int _IO_file_doallocate(FILE *stream);
void _IO_setb(FILE *stream, char *start, char *end, int owned);
int __vasprintf_chk(char **text, int level, const char *format, va_list values);

#define TABLE_SLOTS 21
#define BUFFER_SIZE 32768 /* larger than libc's, since each refill is a round trip */

static ssize_t stream_read(FILE *stream, void *buffer, ssize_t size)
{
    if (!descriptor_id(stream->_fileno))
        return _IO_file_read(stream, buffer, size);
    return read(stream->_fileno, buffer, size);
}

static size_t write_all(int fd, const char *buffer, size_t size)
{
    size_t done = 0;
    for (ssize_t count; done < size && (count = write(fd, buffer + done, size - done)) > 0;)
        done += count;
    return done;
}

static ssize_t stream_write(FILE *stream, const void *buffer, ssize_t size)
{
    if (!descriptor_id(stream->_fileno))
        return _IO_file_write(stream, buffer, size);
    ssize_t done = write_all(stream->_fileno, buffer, size);
    if (done < size)
        stream->_flags |= _IO_ERR_SEEN;
    if (stream->_offset >= 0)
        stream->_offset += done;
    return done;
}

static off64_t stream_seek(FILE *stream, off64_t offset, int whence)
{
    return lseek(stream->_fileno, offset, whence);
}

static int stream_stat(FILE *stream, void *found)
{
    return fstat(stream->_fileno, found);
}

static int stream_close(FILE *stream)
{
    return descriptor_id(stream->_fileno) ? close(stream->_fileno) : _IO_file_close(stream);
}

static int stream_allocate(FILE *stream)
{
    if (!descriptor_id(stream->_fileno))
        return _IO_file_doallocate(stream);
    char *buffer = malloc(BUFFER_SIZE);
    if (!buffer)
        return EOF;
    _IO_setb(stream, buffer, buffer + BUFFER_SIZE, true);
    return 1;
}

static int seals_page(struct dl_phdr_info *object, size_t size, void *page)
{
    (void)size;
    for (int index = 0; index < object->dlpi_phnum; index++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[index];
        uintptr_t mask = -(uintptr_t)getpagesize(), start = object->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_GNU_RELRO && (start & mask) <= (uintptr_t)page &&
            (uintptr_t)page < ((start + part->p_memsz) & mask))
            return true;
    }
    return false;
}

/* A slot is found by what it holds, so nothing depends on the order of the table. */
static void redirect(void **table)
{
    void *const changes[][2] = {
        {_IO_file_read, stream_read},   {_IO_file_write, stream_write},
        {_IO_file_seek, stream_seek},   {_IO_file_stat, stream_stat},
        {_IO_file_close, stream_close}, {_IO_file_doallocate, stream_allocate},
    };
    void *open_page = NULL;
    bool sealed = false;
    for (void **slot = table; slot < table + TABLE_SLOTS; slot++) {
        void *page = (void *)((uintptr_t)slot & -(uintptr_t)getpagesize());
        if (page != open_page) {
            if (sealed)
                mprotect(open_page, 1, PROT_READ);
            open_page = page;
            sealed = dl_iterate_phdr(seals_page, page);
            if (sealed && mprotect(page, 1, PROT_READ | PROT_WRITE) < 0)
                return;
        }
        for (size_t index = 0; index < sizeof changes / sizeof *changes; index++)
            if (*slot == changes[index][0])
                *slot = changes[index][1];
    }
    if (sealed)
        mprotect(open_page, 1, PROT_READ);
}

__attribute__((constructor)) static void redirect_streams(void)
{
    static bool done;
    if (done || !settings()->active)
        return;
    done = true;
    void **narrow = dlsym(RTLD_NEXT, "_IO_file_jumps");
    void **wide = dlsym(RTLD_NEXT, "_IO_wfile_jumps");
    if (narrow && wide) {
        redirect(narrow);
        redirect(wide);
    }
}

static int flags_of(const char *mode)
{
    int flags = mode[0] == 'r'   ? O_RDONLY
                : mode[0] == 'w' ? O_WRONLY | O_CREAT | O_TRUNC
                : mode[0] == 'a' ? O_WRONLY | O_CREAT | O_APPEND
                                 : fail(EINVAL);
    for (const char *letter = mode; flags >= 0 && *letter && *letter != ','; letter++) {
        if (*letter == '+')
            flags = (flags & ~O_ACCMODE) | O_RDWR;
        flags |= *letter == 'x' ? O_EXCL : *letter == 'e' ? O_CLOEXEC : 0;
    }
    return flags;
}

/* Puts an open file beneath a new stream or, given one, beneath that. Takes over `fd`.
 *
 * libc sets the stream up on /dev/null, so that it alone reads the rest of the mode.
 */
static FILE *attach(int fd, int flags, const char *mode, FILE *stream)
{
    char rest[strlen(mode) + 1], *end = rest;
    for (; *mode && *mode != ','; mode++)
        if (*mode != 'x' && *mode != 'm')
            *end++ = *mode;
    strcpy(end, mode);
    if (flags & O_APPEND && (flags & O_ACCMODE) == O_WRONLY)
        lseek(fd, 0, SEEK_END);
    if (!stream && !*mode) {
        if (!(stream = REAL(fdopen)(fd, rest)))
            discard(fd);
        return stream;
    }
    if (stream && stream->_fileno == fd) { /* It was closed beneath the stream. */
        int moved = kernel(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 0);
        discard(fd);
        fd = moved;
    }
    stream = stream ? REAL(freopen)("/dev/null", rest, stream) : REAL(fopen)("/dev/null", rest);
    if (stream && dup3(fd, stream->_fileno, flags & O_CLOEXEC) < 0) {
        fclose(stream);
        stream = NULL;
    }
    discard(fd);
    return stream;
}

EXPORT FILE *fopen(const char *path, const char *mode)
{
    if (!starts_in_volume(AT_FDCWD, path))
        return REAL(fopen)(path, mode);
    redirect_streams();
    int flags = flags_of(mode), fd = flags < 0 ? -1 : open(path, flags, 0666);
    return fd < 0 ? NULL : attach(fd, flags, mode, NULL);
}
ALIAS(fopen64, fopen);

EXPORT FILE *freopen(const char *path, const char *mode, FILE *stream)
{
    char own[32];
    snprintf(own, sizeof own, "/dev/fd/%d", stream->_fileno);
    if (!starts_in_volume(AT_FDCWD, path ? path : own))
        return REAL(freopen)(path, mode, stream);
    fflush(stream);
    int flags = flags_of(mode), fd = flags < 0 ? -1 : open(path ? path : own, flags, 0666);
    if (fd >= 0)
        return attach(fd, flags, mode, stream);
    /* A failure closes the stream, so that what was meant for the volume goes nowhere else. */
    int reason = errno;
    stream = REAL(freopen)("", "r", stream);
    errno = reason;
    return stream;
}
ALIAS(freopen64, freopen);

EXPORT FILE *fdopen(int fd, const char *mode)
{
    if (!descriptor_id(fd))
        return REAL(fdopen)(fd, mode);
    int wanted = flags_of(mode), held = fcntl(fd, F_GETFL);
    if (wanted < 0 || held < 0)
        return NULL;
    if ((held & O_ACCMODE) != O_RDWR && (held & O_ACCMODE) != (wanted & O_ACCMODE)) {
        errno = EINVAL;
        return NULL;
    }
    if (wanted & O_APPEND & ~held && fcntl(fd, F_SETFL, held | O_APPEND) < 0)
        return NULL;
    return REAL(fdopen)(fd, (char[]){mode[0], (wanted & O_ACCMODE) == O_RDWR ? '+' : '\0', '\0'});
}

/* From glibc 2.37, dprintf writes with no stream. */
EXPORT int __vdprintf_chk(int fd, int level, const char *format, va_list values)
{
    if (!descriptor_id(fd))
        return REAL(__vdprintf_chk)(fd, level, format, values);
    char *text;
    int size = __vasprintf_chk(&text, level, format, values);
    if (size < 0)
        return -1;
    bool written = write_all(fd, text, size) == (size_t)size;
    free(text);
    return written ? size : -1;
}

EXPORT int vdprintf(int fd, const char *format, va_list values)
{
    return __vdprintf_chk(fd, 0, format, values);
}

EXPORT int __dprintf_chk(int fd, int level, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int size = __vdprintf_chk(fd, level, format, values);
    va_end(values);
    return size;
}

EXPORT int dprintf(int fd, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    int size = __vdprintf_chk(fd, 0, format, values);
    va_end(values);
    return size;
}
