/* get SOCKET SIGNAL... prints each signal's value, and fails if one is bad. */
#include "pnrt.h"

int main(int count, char **words) {
    pnrt_client client;
    if (pnrt_open(&client, words[1])) return fprintf(stderr, "%s\n", pnrt_error(&client)), 1;
    for (int at = 2; at < count; at++) {
        int signal = pnrt_find(&client, words[at]);
        if (!pnrt_is_valid(&client, signal)) return 1;
        printf("%.17g\n", pnrt_get(&client, signal));
    }
    pnrt_close(&client);
    return 0;
}
