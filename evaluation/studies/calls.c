/* Makes the paper's 22 libc calls, and rename and fsync, in the working directory, and prints
 * what each gives: calls MARKER ROUNDS
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *marker;

static long check(const char *call, long result, int expected_error)
{
    int error = result < 0 ? errno : 0;
    printf("%s = %ld, %s\n", call, result, strerror(error));
    if (error != expected_error) {
        fprintf(stderr, "%s: %s, not %s\n", call, strerror(error), strerror(expected_error));
        exit(1);
    }
    return result;
}
#define WORKS(call) check(#call, (call), 0)
#define FAILS(call, error) check(#call, (call), error)

static FILE *stream_of(const char *path, const char *mode)
{
    FILE *stream = fopen(path, mode);
    check(mode, stream ? 0 : -1, 0);
    return stream;
}

static void descriptors(void)
{
    char text[64] = {0};
    int fd = WORKS(creat("box/raw", 0640));
    WORKS(write(fd, marker, strlen(marker)));
    FAILS(read(fd, text, 1), EBADF);
    WORKS(lseek(fd, 10000, SEEK_SET));
    WORKS(write(fd, "past a hole", 11));
    WORKS(fsync(fd));
    WORKS(close(fd));
    FAILS(close(fd), EBADF);

    FAILS(open("box/raw", O_WRONLY | O_CREAT | O_EXCL, 0600), EEXIST);
    FAILS(open("box/absent", O_RDONLY), ENOENT);
    FAILS(open("box/raw/below", O_RDONLY), ENOTDIR);
    FAILS(open("box", O_WRONLY), EISDIR);
    fd = WORKS(open("box/raw", O_RDWR | O_APPEND));
    WORKS(ftruncate(fd, 10004));
    WORKS(write(fd, " the end", 8));
    WORKS(lseek(fd, -12, SEEK_END));
    WORKS(read(fd, text, sizeof text - 1));
    puts(text);
    WORKS(read(fd, text, 1));
    FAILS(lseek(fd, -20000, SEEK_CUR), EINVAL);
    WORKS(close(fd));
}

static void streams(void)
{
    char line[64], word[64];
    FILE *stream = stream_of("box/table", "w");
    for (int row = 0; row < 2000; row++)
        fprintf(stream, "%d %s %.2f\n", row, marker, row / 4.0);
    WORKS(ftell(stream));
    WORKS(fclose(stream));
    FAILS(fopen("box/table", "wx") ? 0 : -1, EEXIST);

    stream = stream_of("box/table", "r");
    int row, rows = 0;
    double value, sum = 0;
    while (fscanf(stream, "%d %63s %lf", &row, word, &value) == 3 && row == rows++)
        sum += value;
    printf("%d rows, %.2f, %s\n", rows, sum, word);
    rewind(stream);
    WORKS(fgetc(stream));
    fputs(fgets(line, sizeof line, stream) ? line : "no line\n", stdout);
    WORKS(fwrite("x", 1, 1, stream));
    WORKS(fclose(stream));

    stream = stream_of("box/table", "r+");
    WORKS(fseek(stream, 4090, SEEK_SET));
    WORKS(fwrite("across a page", 1, 13, stream));
    WORKS(fseek(stream, -20, SEEK_CUR));
    printf("%.*s\n", (int)fread(line, 1, 30, stream), line);
    WORKS(fclose(stream));

    for (const char **mode = (const char *[]){"a", "a+", "w+", NULL}; *mode; mode++) {
        stream = stream_of(**mode == 'a' ? "box/table" : "box/raw", *mode);
        WORKS(ftell(stream));
        rewind(stream);
        WORKS(fprintf(stream, "%s\n", marker));
        WORKS(ftell(stream));
        rewind(stream);
        printf("%d\n", fgetc(stream));
        WORKS(fclose(stream));
    }
}

static void names(void)
{
    FAILS(mkdir("box", 0755), EEXIST);
    WORKS(chmod("box/table", 0604));
    WORKS(rename("box/table", "box/kept"));
    FAILS(rename("box/table", "box/kept"), ENOENT);
    WORKS(unlink("box/raw"));
    FAILS(unlink("box/raw"), ENOENT);

    DIR *directory = opendir("box");
    WORKS(directory ? 0 : -1);
    for (struct dirent *entry; (entry = readdir(directory));)
        if (entry->d_name[0] != '.')
            puts(entry->d_name);
    closedir(directory);

    struct stat kept;
    WORKS(stat("box/kept", &kept));
    printf("%o %ld\n", kept.st_mode, (long)kept.st_size);
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    marker = arguments[1];
    for (int round = 0; round < atoi(arguments[2]); round++) {
        char shelf[64];
        snprintf(shelf, sizeof shelf, "%s-%d", marker, round);
        WORKS(mkdir("box", 0750));
        descriptors();
        streams();
        names();
        WORKS(rename("box", shelf));
    }
    return 0;
}
