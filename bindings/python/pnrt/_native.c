/* pnrt.h as a library for ctypes. Python has no atomics of its own, and needs no headers for this. */
#define PNRT_API
#include "pnrt.h"

size_t pnrt_client_size(void) { return sizeof(pnrt_client); }

/* The cycle that was read last, and where a signal is in it. */
const void *pnrt_record(const pnrt_client *client) { return client->record; }
int pnrt_record_words(const pnrt_client *client) { return (int)pnrt_head_(client)->record_words; }
int pnrt_word(const pnrt_client *client, int signal) { return (int)pnrt_entry_of_(client, signal)->word; }

const char *pnrt_own_name(const pnrt_client *client, int signal) {
    return pnrt_at_(client, pnrt_entry_of_(client, signal)->own_name);
}
