/* Ending with `besfs run`, on a platform where that cannot find its descendants or take them along.
 *
 * Each process gives its id over a connection that it keeps, so that an alarm can kill it. And a
 * thread waits for that connection to end, however `besfs run` does.
 */
#include "preload.h"

#include <link.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/socket.h>

static int line = -1;
static atomic_bool watched;

static void stand_still(int unused)
{
    for ((void)unused;;)
        pause();
}

/* A process that ends or starts a thread under Gramine asks the first process, and waits for ever
 * if that one is halfway through its own death. Nothing shows when it is through. So the program
 * is stopped at once, a thread for each signal, and ends half a second later. An exec that is under
 * way ignores the signal, and the next program comes here before it starts.
 */
static void die(void)
{
    struct sigaction stop = {.sa_handler = stand_still};
    sigfillset(&stop.sa_mask);
    sigaction(SIGURG, &stop, NULL);
    for (int waited = 0; waited < 500; waited++) {
        kill(getpid(), SIGURG);
        usleep(1000);
    }
    kill(getpid(), SIGKILL);
    _exit(128 + SIGKILL);
}

static void tie(void)
{
    if ((line = lasting_connection(CALL("tether"))) < 0)
        die();
}

/* A wait keeps the connection even if the program closes the descriptor. It has a limit because
 * Gramine's exec and exit interrupt other threads once, and miss one that is about to wait.
 */
static void *watch(void *unused)
{
    for (char none;;) {
        struct timespec left = {.tv_nsec = 100000000};
        watched = true;
        bool stirred = kernel(SYS_ppoll, &(struct pollfd){line, POLLIN, 0}, 1, &left, NULL, 0) != 0;
        if (stirred && leads_to_server(line)) {
            long got = kernel(SYS_recvfrom, line, &none, 1, MSG_PEEK, NULL, NULL);
            if (got == 0 || (got < 0 && errno == ECONNRESET))
                die();
        }
        if (stirred) /* The program is likely to be arranging its descriptors. */
            nanosleep(&left, NULL);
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
