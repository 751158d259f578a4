/* Ending with `besfs run`, on a platform where that cannot find its descendants or take them along.
 *
 * Each process gives its id over a connection that it keeps, so that an alarm can kill it. And a
 * thread waits for that connection to end, however `besfs run` does.
 */
#include "preload.h"

#include <link.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/socket.h>

static int line = -1;
static atomic_bool watched;

static void die(void)
{
    kill(getpid(), SIGKILL);
    _exit(128 + SIGKILL);
}

static void tie(void)
{
    if ((line = lasting_connection(CALL("tether"))) < 0)
        die();
}

/* Once the wait has begun, it keeps the connection even if the program closes the descriptor. */
static void *watch(void *unused)
{
    for (char none;;) {
        watched = true;
        if (kernel(SYS_recvfrom, line, &none, 1, MSG_PEEK, NULL, NULL) == 0 || errno == ECONNRESET)
            die();
        usleep(100000); /* The program is likely to be arranging its descriptors. */
        if (!leads_to_server(line))
            tie();
    }
    return unused;
}

static void tether(void)
{
    int saved = errno;
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (leads_to_server(line)) /* the parent's */
        discard(line);
    tie();
    watched = false;
    pthread_t thread;
    if (pthread_create(&thread, NULL, watch, NULL) != 0)
        die();
    while (!watched)
        sched_yield();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = saved;
}

/* The auditor's copy of this library sees a list of objects that the program is not in. */
static int is_program(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    return !*object->dlpi_name;
}

__attribute__((constructor)) static void tether_each_process(void)
{
    const char *name = settings()->active ? strrchr(settings()->socket, '/') + 1 : "";
    if (strcmp(name, "tether") == 0 && dl_iterate_phdr(is_program, NULL)) {
        tether();
        pthread_atfork(NULL, NULL, tether);
    }
}
