/* Prints what the parts of libc that open files by themselves give. Run in an empty directory. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <limits.h>
#include <locale.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>
#include <wchar.h>

#define SHOW(call)                                                         \
    ({                                                                     \
        long result = (call);                                              \
        printf("%s = %ld %s\n", #call, result, result < 0 ? strerror(errno) : ""); \
    })

static const char *marker;

static void print_file(const char *path)
{
    FILE *stream = fopen(path, "rme");
    for (int letter; (letter = getc(stream)) != EOF;)
        putchar(letter);
    fclose(stream);
}

static void streams(void)
{
    FILE *stream = fopen("/dev/null", "w");
    SHOW(freopen("reopened", "w", stream) == stream);
    fputs(marker, stream);
    SHOW(freopen(NULL, "a", stream) == stream);
    SHOW(ftell(stream));
    fflush(stream);
    SHOW(dprintf(fileno(stream), " %d\n", 42));
    SHOW(freopen("absent/file", "w", stream) ? 0 : -1);
    print_file("reopened");

    fflush(stdout);
    int saved = dup(1), fd = creat("redirected", 0600);
    dup2(fd, 1);
    printf("%s beneath stdout\n", marker);
    fflush(stdout);
    dup2(saved, 1);
    SHOW(fdopen(fd, "r") ? 0 : -1);
    char word[64];
    SHOW(freopen("redirected", "r", stdin) && scanf("%63s", word) == 1);
    puts(word);

    setlocale(LC_ALL, "");
    stream = fopen("wide", "w+");
    SHOW(fwprintf(stream, L"\u00e9\u4e16 %s\n", marker));
    rewind(stream);
    SHOW(fgetwc(stream) + fgetwc(stream));
    fclose(stream);
    stream = fopen("utf16", "w,ccs=UTF-16LE");
    fputws(L"\u4e16", stream);
    fclose(stream);
    struct statx found;
    SHOW(statx(AT_FDCWD, "utf16", 0, STATX_SIZE, &found) ?: found.stx_size);

    stream = popen("cat wide", "r");
    fputs(fgets(word, sizeof word, stream), stdout);
    SHOW(pclose(stream));
}

static void temporaries(void)
{
    char file[] = "fileXXXXXX.txt", directory[] = "directoryXXXXXX", bad[] = "badXXX";
    struct stat found;
    SHOW(fstat(mkstemps(file, 4), &found) ?: found.st_mode);
    SHOW(stat(mkdtemp(directory), &found) ?: found.st_mode);
    SHOW(mkstemp(bad));
    SHOW(remove(file) + remove(directory));
}

static char visits[32][PATH_MAX + 64];
static int visit_count;

static int visit(const char *path, const struct stat *found, int kind, struct FTW *where)
{
    char here[PATH_MAX];
    snprintf(visits[visit_count++], sizeof *visits, "%.40s %d %d %d %s", path, kind, where->base,
             where->level, getcwd(here, sizeof here));
    return strcmp(path, "tree/skipped") == 0 && kind == FTW_D ? FTW_SKIP_SUBTREE : 0;
}

static void walks(void)
{
    SHOW(system("mkdir -p tree/a/b tree/skipped/c; touch tree/x.c tree/a/y.c; "
                "ln -s .. tree/a/up; ln -s nowhere tree/dangling"));
    int flags[] = {0, FTW_PHYS, FTW_PHYS | FTW_DEPTH, FTW_PHYS | FTW_CHDIR, FTW_DEPTH | FTW_CHDIR};
    for (int index = 0; index < 5; index++) {
        visit_count = 0;
        SHOW(nftw("tree/", visit, 8, flags[index] | FTW_ACTIONRETVAL));
        qsort(visits, visit_count, sizeof *visits, (__compar_fn_t)strcmp);
        for (int line = 0; line < visit_count; line++)
            puts(visits[line]);
    }
    glob_t matches;
    SHOW(glob("tree/{,*/}[a-y]*", GLOB_BRACE | GLOB_MARK, NULL, &matches));
    for (size_t index = 0; index < matches.gl_pathc; index++)
        puts(matches.gl_pathv[index]);
    struct dirent **entries;
    for (int count = scandir("tree", &entries, NULL, alphasort); count-- > 0;)
        printf("%s %d\n", entries[count]->d_name, entries[count]->d_type);

    DIR *directory = opendir("tree");
    SHOW(readdir(directory) != NULL);
    long position = telldir(directory);
    char *second = strdup(readdir(directory)->d_name);
    seekdir(directory, position);
    SHOW(strcmp(second, readdir(directory)->d_name));
    SHOW(renameat2(dirfd(directory), "x.c", AT_FDCWD, "tree/a", RENAME_EXCHANGE));
    SHOW(renameat2(dirfd(directory), "x.c", AT_FDCWD, "tree/a", RENAME_NOREPLACE));
    char resolved[PATH_MAX];
    puts(realpath("tree/x.c/up/x.c/./y.c", resolved));
}

static void spawning(void)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addchdir_np(&actions, "tree");
    posix_spawn_file_actions_addopen(&actions, 1, "output", O_WRONLY | O_CREAT, 0600);
    posix_spawn_file_actions_addclosefrom_np(&actions, 3);
    pid_t child;
    SHOW(posix_spawnp(&child, "pwd", &actions, NULL, (char *[]){"pwd", NULL}, environ));
    waitpid(child, NULL, 0);
    SHOW(posix_spawn(&child, "./absent", &actions, NULL, (char *[]){"absent", NULL}, environ));
    posix_spawn_file_actions_destroy(&actions);
    print_file("tree/output");
}

static int log_fd;
static volatile sig_atomic_t handled;

static void on_timer(int number)
{
    handled += write(log_fd, "h", 1);
}

static void calls_from_a_handler(void)
{
    log_fd = creat("log", 0600);
    signal(SIGALRM, on_timer);
    long written = 0;
    for (int round = 1; round <= 50; round++) {
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200}, NULL);
        while (handled < round)
            written += write(log_fd, "m", 1);
    }
    SHOW(lseek(log_fd, 0, SEEK_END) - written);
}

int main(void)
{
    marker = getenv("MARKER");
    streams();
    temporaries();
    walks();
    spawning();
    calls_from_a_handler();
    return 0;
}
