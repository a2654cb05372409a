/* SPDX-License-Identifier: Apache-2.0 */

/* Preloaded into ovs-vswitchd, tells each client of the socket $HEAP_PROBE how
 * many bytes malloc() has handed out.  The resident size would not do: it
 * stays at its peak, and so hides a leak and mimics one. */

#include <config.h>

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static int listener;

static void *
serve(void *aux)
{
    for (;;) {
        int client = accept(listener, NULL, NULL);

        if (client >= 0) {
            struct mallinfo2 info = mallinfo2();

            dprintf(client, "%llu\n",
                    (unsigned long long int) info.uordblks + info.hblkhd);
            close(client);
        }
    }
    return aux;
}

static void __attribute__((constructor))
start_probe(void)
{
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    const char *name = getenv("HEAP_PROBE");
    pthread_t thread;

    if (!name || strcmp(program_invocation_short_name, "ovs-vswitchd") != 0) {
        return;
    }

    /* An abstract name, which goes with the network namespace. */
    snprintf(&address.sun_path[1], sizeof address.sun_path - 1, "%s", name);
    listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener < 0
        || bind(listener, (struct sockaddr *) &address,
                sizeof address.sun_family + 1 + strlen(&address.sun_path[1]))
        || listen(listener, 1)
        || (errno = pthread_create(&thread, NULL, serve, NULL))) {
        perror("heap probe");
        _exit(EXIT_FAILURE);
    }
}
