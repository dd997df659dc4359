/* Kills clients of a device until so many have died within pnrt_commit().
 *   killed SOCKET SLOT KILLS
 * The slot has inputs "0" to "39", and each set has one number in all of them. It fails if it reads a
 * cycle with two.
 */
#include "pnrt.h"

#include <signal.h>
#include <sys/wait.h>

enum { ITEMS = 40, SETS = 3 };

static int inputs[ITEMS];

static void check(int result, const pnrt_client *client) {
    if (result < 0) fprintf(stderr, "%s\n", pnrt_error(client)), exit(1);
}

/* The sets are made ahead, so that nearly all its time goes to commits. */
static void write_for_ever(const char *path, int64_t first, volatile int *is_writing) {
    static uint64_t sets[SETS][2 * ITEMS];
    pnrt_client client;
    check(pnrt_open(&client, path) || pnrt_claim(&client, inputs, ITEMS, 0) ? -1 : 0, &client);
    for (int set = 0; set < SETS; set++) {
        for (int item = 0; item < ITEMS; item++) pnrt_set_int(&client, inputs[item], first + set);
        memcpy(sets[set], client.set, sizeof sets[set]);
    }
    for (int set = 0;; set = (set + 1) % SETS) {
        client.set = sets[set];
        *is_writing = 1;
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
        pnrt_commit(&client);
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
        *is_writing = 0;
    }
}

/* The number of the next cycle's set. */
static int64_t next(pnrt_client *client) {
    check(pnrt_wait(client, 30000) == 1 ? 0 : -1, client);
    for (int item = 1; item < ITEMS; item++)
        if (pnrt_get_int(client, inputs[item]) != pnrt_get_int(client, inputs[0])) puts("torn"), exit(1);
    return pnrt_get_int(client, inputs[0]);
}

int main(int argc, char **argv) {
    volatile int *is_writing = mmap(NULL, 4, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pnrt_client client;
    int kills = 0;
    if (argc != 4) return 2;
    check(pnrt_open(&client, argv[1]), &client);
    for (int item = 0; item < ITEMS; item++) {
        char name[32];
        snprintf(name, sizeof name, "%.8s/1/%d", argv[2], item);
        check(inputs[item] = pnrt_find(&client, name), &client);
    }
    for (int64_t first = SETS; kills < atoi(argv[3]); first += SETS) {
        pid_t child = fork();
        if (child < 0) return 1;
        if (child == 0) alarm(60), write_for_ever(argv[1], first, is_writing);
        while (next(&client) < first)
            if (waitpid(child, NULL, WNOHANG)) return 1;
        kill(child, SIGKILL), waitpid(child, NULL, 0);
        kills += *is_writing, *is_writing = 0;
    }
    while (pnrt_is_valid(&client, inputs[0])) next(&client);
    printf("%d\n", kills);
    return 0;
}
