/* pnrt.h: the signals of a pnrt device, for C99 and C++ on Linux with GCC or Clang.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * There is nothing to link. With a strict -std=c99 or -std=c11, include it before other headers.
 * A client belongs to one thread at a time. A function that returns an int gives -1 for a failure,
 * and pnrt_error() then says why. docs/shared-memory.md has the rules and the layout.
 */
#ifndef PNRT_H
#define PNRT_H

#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif

#include <errno.h>
#include <fcntl.h>
#include <float.h>
#include <linux/futex.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#ifndef PNRT_API
#define PNRT_API static inline
#endif

enum pnrt_type {
    PNRT_BOOL = 1, PNRT_UINT8, PNRT_UINT16, PNRT_UINT32, PNRT_UINT64,
    PNRT_INT8, PNRT_INT16, PNRT_INT32, PNRT_INT64, PNRT_FLOAT32, PNRT_FLOAT64, PNRT_BYTES
};

/* What a signal is. The texts are UTF-8, and last until pnrt_close(). */
typedef struct pnrt_signal {
    const char *name, *path, *unit;
    int type, size, is_output, is_writable;
} pnrt_signal;

/* A connection to a device. Its fields, and all names that end in `_`, are private. */
typedef struct pnrt_client {
    int socket;
    void *maps[2]; /* the segment and the mailbox */
    size_t sizes[2];
    uint64_t *record, *spare, seen;
    int is_stale;
    uint64_t *set; /* what the next commit sends */
    size_t set_words, *offsets; /* by signal: the offset of its value in the set, or 0 */
    char error[512];
} pnrt_client;

/* Connects to the `socket` of a device's [shared_memory], and reads its next cycle. */
PNRT_API int pnrt_open(pnrt_client *client, const char *path);
/* Ends the connection; claimed inputs go bad. It is harmless after a failed pnrt_open(). */
PNRT_API void pnrt_close(pnrt_client *client);
PNRT_API const char *pnrt_error(const pnrt_client *client);

/* Signals are numbered from 0. pnrt_find() takes "weight", "Scale.weight" or "1/1/weight". */
PNRT_API int pnrt_count(const pnrt_client *client);
PNRT_API int pnrt_find(pnrt_client *client, const char *name);
PNRT_API int pnrt_describe(pnrt_client *client, int signal, pnrt_signal *description);

/* Copies the latest cycle, for the functions below. It fails once the device has stopped; then
 * nothing is valid, and outputs have their substitute values. The same holds, without a failure,
 * while the device hangs or is suspended. */
PNRT_API int pnrt_read(pnrt_client *client);
/* Sleeps until there is a newer cycle or the device begins to hang, and reads: 1, or 0 if neither
 * came within the timeout. A negative timeout never ends. */
PNRT_API int pnrt_wait(pnrt_client *client, int timeout_ms);
PNRT_API uint64_t pnrt_cycle(const pnrt_client *client);
/* An output that is not valid has its substitute value. */
PNRT_API int pnrt_is_valid(const pnrt_client *client, int signal);
PNRT_API double pnrt_get(const pnrt_client *client, int signal);
/* Exact for all integers; cast it for PNRT_UINT64. */
PNRT_API int64_t pnrt_get_int(const pnrt_client *client, int signal);
/* The `size` bytes of a PNRT_BYTES, until the next read. */
PNRT_API const uint8_t *pnrt_get_bytes(const pnrt_client *client, int signal);

/* Becomes the one writer of these inputs, once for each connection. They go bad when no commit has
 * come for `timeout_ms`, unless that is 0, and when the connection ends. A -1 from pnrt_find()
 * fails it with that error. */
PNRT_API int pnrt_claim(pnrt_client *client, const int *signals, int count, uint32_t timeout_ms);
/* These change a claimed input for all later commits. It is bad until it has been set, and after a
 * value that does not fit. An integer takes a double rounded. */
PNRT_API int pnrt_set(pnrt_client *client, int signal, double value);
PNRT_API int pnrt_set_int(pnrt_client *client, int signal, int64_t value);
PNRT_API int pnrt_set_bytes(pnrt_client *client, int signal, const void *bytes, size_t size);
PNRT_API int pnrt_set_bad(pnrt_client *client, int signal);
/* Hands all claimed inputs to the next cycle as one set. It is also the heartbeat. It makes no
 * system call, so it does not notice a device that has stopped. */
PNRT_API int pnrt_commit(pnrt_client *client);

/* The implementation. */

typedef struct {
    uint32_t magic, version, count, directory, entry_size, ring, record_words, fallback;
    uint64_t heartbeat;
} pnrt_header_;

typedef struct {
    uint32_t name, own_name, path, unit, type, flags, size, word;
} pnrt_entry_;

enum { PNRT_DEPTH_ = 4, PNRT_GOOD_ = 1, PNRT_STOPPED_ = 1 };

#define PNRT_FAIL_(client, ...) (snprintf((client)->error, sizeof(client)->error, __VA_ARGS__), -1)

static inline const pnrt_header_ *pnrt_head_(const pnrt_client *client) {
    return (const pnrt_header_ *)client->maps[0];
}

static inline const char *pnrt_at_(const pnrt_client *client, size_t offset) {
    return (const char *)client->maps[0] + offset;
}

static inline const uint64_t *pnrt_ring_(const pnrt_client *client) {
    return (const uint64_t *)(const void *)pnrt_at_(client, pnrt_head_(client)->ring);
}

/* For a number that is no signal it gives an entry without a type. */
static inline const pnrt_entry_ *pnrt_entry_of_(const pnrt_client *client, int signal) {
    static const pnrt_entry_ none = {0, 0, 0, 0, 0, 0, 0, 0};
    const pnrt_header_ *head = pnrt_head_(client);
    if (signal < 0 || signal >= pnrt_count(client)) return &none;
    return (const pnrt_entry_ *)(const void *)pnrt_at_(
        client, head->directory + (size_t)signal * head->entry_size);
}

static inline int64_t pnrt_now_ns_(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* Takes the device's answer, and up to two files. */
static inline int pnrt_answer_(pnrt_client *client, int *files) {
    char text[sizeof client->error] = {0};
    union { char bytes[CMSG_SPACE(2 * sizeof(int))]; uint64_t alignment; } control;
    struct iovec part = {text, sizeof text - 1};
    struct msghdr message;
    struct cmsghdr *rights;
    ssize_t length;
    memset(&message, 0, sizeof message);
    message.msg_iov = &part, message.msg_iovlen = 1;
    message.msg_control = control.bytes, message.msg_controllen = files ? sizeof control : 0;
    do length = recvmsg(client->socket, &message, MSG_CMSG_CLOEXEC);
    while (length < 0 && errno == EINTR);
    if (length <= 0) return PNRT_FAIL_(client, "the device does not answer; see that it runs");
    rights = CMSG_FIRSTHDR(&message);
    if (files && rights && rights->cmsg_len == CMSG_LEN(2 * sizeof(int)))
        memcpy(files, CMSG_DATA(rights), 2 * sizeof(int));
    return text[0] ? PNRT_FAIL_(client, "%s", text + 1) : 0;
}

static inline int pnrt_connect_(pnrt_client *client, const char *path) {
    struct sockaddr_un address;
    struct timeval answer_timeout = {10, 0};
    const char *file = strrchr(path, '/');
    int folder = -1, result, cause;
    memset(&address, 0, sizeof address);
    address.sun_family = AF_UNIX;
    if (strlen(path) < sizeof address.sun_path) {
        strcpy(address.sun_path, path);
    } else if (file) { /* too long for an address */
        char *parent = strndup(path, (size_t)(file - path));
        folder = parent ? open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
        free(parent);
        snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d%.80s", folder, file);
    }
    client->socket = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    setsockopt(client->socket, SOL_SOCKET, SO_RCVTIMEO, &answer_timeout, sizeof answer_timeout);
    result = connect(client->socket, (struct sockaddr *)&address, sizeof address), cause = errno;
    if (folder >= 0) close(folder);
    if (result == 0) return 0;
    return PNRT_FAIL_(client, "cannot reach the device at %.300s: %s; %s", path, strerror(cause),
                      cause == EACCES
                          ? "run as the device's user, or set `group` under [shared_memory]"
                          : "see that it runs, with this `socket` under [shared_memory]");
}

static inline int pnrt_map_(pnrt_client *client) {
    int files[2] = {-1, -1}, which, result = pnrt_answer_(client, files);
    for (which = 0; which < 2; which++) {
        struct stat file;
        void *map = MAP_FAILED;
        if (result == 0 && fstat(files[which], &file) == 0)
            map = mmap(NULL, (size_t)file.st_size, PROT_READ | (which ? PROT_WRITE : 0), MAP_SHARED,
                       files[which], 0);
        if (map != MAP_FAILED)
            client->maps[which] = map, client->sizes[which] = (size_t)file.st_size;
        else if (result == 0)
            result = PNRT_FAIL_(client, "cannot map the device's memory: %s", strerror(errno));
        if (files[which] >= 0) close(files[which]);
    }
    if (result) return -1;
    if (memcmp(client->maps[0], "pnrt", 4) != 0 || pnrt_head_(client)->version != 1)
        return PNRT_FAIL_(client, "the device's memory is of another version; take its pnrt.h");
    client->record = (uint64_t *)calloc(pnrt_head_(client)->record_words, 8);
    client->spare = (uint64_t *)calloc(pnrt_head_(client)->record_words, 8);
    client->offsets = (size_t *)calloc(pnrt_head_(client)->count + 1, sizeof(size_t));
    if (client->record && client->spare && client->offsets) return 0;
    return PNRT_FAIL_(client, "out of memory");
}

PNRT_API int pnrt_open(pnrt_client *client, const char *path) {
    memset(client, 0, sizeof *client);
    /* One cycle may have begun before the device knew of us. */
    if (pnrt_connect_(client, path) || pnrt_map_(client) || pnrt_read(client) ||
        pnrt_wait(client, 5000) < 0 || pnrt_wait(client, 5000) < 0) {
        pnrt_close(client);
        return -1;
    }
    return 0;
}

PNRT_API void pnrt_close(pnrt_client *client) {
    int which;
    if (client->socket >= 0) close(client->socket);
    for (which = 0; which < 2; which++)
        if (client->maps[which]) munmap(client->maps[which], client->sizes[which]);
    free(client->record), free(client->spare), free(client->set), free(client->offsets);
    client->socket = -1, client->maps[0] = client->maps[1] = NULL;
    client->record = client->spare = client->set = NULL, client->offsets = NULL;
}

PNRT_API const char *pnrt_error(const pnrt_client *client) { return client->error; }

PNRT_API int pnrt_count(const pnrt_client *client) {
    return client->record ? (int)pnrt_head_(client)->count : 0;
}

PNRT_API int pnrt_find(pnrt_client *client, const char *name) {
    int signal, found = -1;
    for (signal = 0; signal < pnrt_count(client); signal++) {
        const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
        if (strcmp(name, pnrt_at_(client, entry->name)) && strcmp(name, pnrt_at_(client, entry->path)) &&
            strcmp(name, pnrt_at_(client, entry->own_name)))
            continue;
        if (found >= 0)
            return PNRT_FAIL_(client, "several signals are called \"%.150s\"; name one, as in \"%.150s\"",
                              name, pnrt_at_(client, entry->path));
        found = signal;
    }
    if (found >= 0) return found;
    return PNRT_FAIL_(client, "there is no signal \"%.300s\"; `pnrt get` lists them", name);
}

PNRT_API int pnrt_describe(pnrt_client *client, int signal, pnrt_signal *description) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    if (!entry->type) return PNRT_FAIL_(client, "there is no signal number %d", signal);
    description->name = pnrt_at_(client, entry->name);
    description->path = pnrt_at_(client, entry->path);
    description->unit = pnrt_at_(client, entry->unit);
    description->type = (int)entry->type, description->size = (int)entry->size;
    description->is_output = entry->flags & 1, description->is_writable = entry->flags >> 1 & 1;
    return 0;
}

PNRT_API int pnrt_read(pnrt_client *client) {
    struct pollfd end = {client->socket, POLLIN, 0};
    const uint64_t *ring;
    uint64_t now = (uint64_t)pnrt_now_ns_(), heartbeat;
    size_t words, word;
    int attempt;
    if (!client->record) return PNRT_FAIL_(client, "the client is not open");
    ring = pnrt_ring_(client), words = pnrt_head_(client)->record_words;
    heartbeat = __atomic_load_n(&pnrt_head_(client)->heartbeat, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    client->is_stale = heartbeat != 0 && heartbeat < now;
    for (attempt = 0; attempt < 3; attempt++) {
        uint64_t count = __atomic_load_n(ring, __ATOMIC_RELAXED), *copy = client->spare;
        const uint64_t *slot = ring + 1 + count % PNRT_DEPTH_ * (1 + words);
        if (count == client->seen) break;
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
        for (word = 0; word < words; word++) copy[word] = __atomic_load_n(slot + 1 + word, __ATOMIC_RELAXED);
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
        if (__atomic_load_n(slot, __ATOMIC_RELAXED) != count) continue;
        client->spare = client->record, client->record = copy, client->seen = count;
        break;
    }
    if (!(client->record[2] & PNRT_STOPPED_)) {
        if (client->is_stale)
            memcpy(client->record + 3, pnrt_at_(client, pnrt_head_(client)->fallback + 24), 8 * (words - 3));
        /* A device that was killed could not say so in the ring. */
        if (poll(&end, 1, 0) != 1) return 0;
        memcpy(client->record + 2, pnrt_at_(client, pnrt_head_(client)->fallback + 16), 8 * (words - 2));
    }
    return PNRT_FAIL_(client, "the device has stopped; open it anew when it runs again");
}

PNRT_API int pnrt_wait(pnrt_client *client, int timeout_ms) {
    int64_t end = pnrt_now_ns_() / 1000000 + timeout_ms;
    uint64_t seen = client->seen;
    int was_stale = client->is_stale;
    while (pnrt_read(client) == 0) {
        const char *lower_half =
            (const char *)pnrt_ring_(client) + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0);
        int64_t left = timeout_ms < 0 ? 100 : end - pnrt_now_ns_() / 1000000;
        long pause[2] = {0, 0}; /* the kernel's timespec, whatever the size of time_t */
        if (client->seen != seen || client->is_stale > was_stale) return 1;
        if (left <= 0) return 0;
        pause[1] = (long)(left < 100 ? left : 100) * 1000000;
        syscall(SYS_futex, lower_half, FUTEX_WAIT, (uint32_t)seen, pause);
    }
    return -1;
}

PNRT_API uint64_t pnrt_cycle(const pnrt_client *client) { return client->record ? client->record[0] : 0; }

PNRT_API int pnrt_is_valid(const pnrt_client *client, int signal) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    return entry->type && client->record[entry->word] == PNRT_GOOD_;
}

PNRT_API double pnrt_get(const pnrt_client *client, int signal) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    uint64_t word = entry->type && entry->type < PNRT_BYTES ? client->record[entry->word + 1] : 0;
    double number;
    memcpy(&number, &word, 8);
    return entry->type < PNRT_INT8 ? (double)word : entry->type < PNRT_FLOAT32 ? (double)(int64_t)word : number;
}

PNRT_API int64_t pnrt_get_int(const pnrt_client *client, int signal) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    double number = pnrt_get(client, signal);
    if (entry->type && entry->type < PNRT_FLOAT32) return (int64_t)client->record[entry->word + 1];
    return number > -9e18 && number < 9e18 ? (int64_t)number : 0;
}

PNRT_API const uint8_t *pnrt_get_bytes(const pnrt_client *client, int signal) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    return entry->type >= PNRT_BYTES ? (const uint8_t *)(client->record + entry->word + 1) : NULL;
}

PNRT_API int pnrt_claim(pnrt_client *client, const int *signals, int count, uint32_t timeout_ms) {
    size_t words = 0, length = 4 * (3 + (size_t)(count > 0 ? count : 0));
    uint32_t *fields;
    uint64_t *set;
    int place, result;
    for (place = 0; place < count; place++) {
        if (signals[place] == -1 && client->error[0]) return -1;
        words += 1 + (pnrt_entry_of_(client, signals[place])->size + 7) / 8;
    }
    fields = (uint32_t *)calloc(length, 1);
    set = (uint64_t *)calloc(words + 1, 8);
    if (fields && set) {
        fields[0] = 1, fields[2] = timeout_ms;
        for (place = 0; place < count; place++) fields[3 + place] = (uint32_t)signals[place];
        result = send(client->socket, fields, length, MSG_NOSIGNAL) < 0
                     ? PNRT_FAIL_(client, "cannot ask the device: %s", strerror(errno))
                     : pnrt_answer_(client, NULL);
    } else {
        result = PNRT_FAIL_(client, "out of memory");
    }
    free(fields);
    if (result) return free(set), -1;
    client->set = set;
    for (place = 0; place < count; place++) {
        client->offsets[signals[place]] = client->set_words + 1;
        client->set_words += 1 + (pnrt_entry_of_(client, signals[place])->size + 7) / 8;
    }
    return 0;
}

PNRT_API int pnrt_set_bad(pnrt_client *client, int signal) {
    if (!pnrt_entry_of_(client, signal)->type || !client->offsets[signal])
        return PNRT_FAIL_(client, "signal number %d is not claimed; pass it to pnrt_claim()", signal);
    client->set[client->offsets[signal] - 1] = 0;
    return 0;
}

static inline int pnrt_put_(pnrt_client *client, int signal, int fits, const void *value, size_t size) {
    if (pnrt_set_bad(client, signal)) return -1;
    if (!fits)
        return PNRT_FAIL_(client, "the value does not fit the signal \"%.300s\"",
                          pnrt_at_(client, pnrt_entry_of_(client, signal)->name));
    memcpy(client->set + client->offsets[signal], value, size);
    client->set[client->offsets[signal] - 1] = PNRT_GOOD_;
    return 0;
}

PNRT_API int pnrt_set(pnrt_client *client, int signal, double value) {
    uint32_t type = pnrt_entry_of_(client, signal)->type;
    double magnitude = value < 0 ? -value : value;
    /* From there on a float is rounded to infinity. */
    if (type == PNRT_FLOAT32 && magnitude >= 3.4028235677973366e38 && magnitude <= DBL_MAX)
        return pnrt_put_(client, signal, 0, &value, 8);
    if (type >= PNRT_FLOAT32) return pnrt_put_(client, signal, type < PNRT_BYTES, &value, 8);
    if (type == PNRT_UINT64 && value >= 9e18 && value < 18446744073709551616.0)
        return pnrt_set_int(client, signal, (int64_t)(uint64_t)value);
    if (!(value > (type == PNRT_UINT64 ? -0.5 : -9223372036854775808.0) && value < 9223372036854775808.0))
        return pnrt_put_(client, signal, 0, &value, 8);
    return pnrt_set_int(client, signal, (int64_t)value + (int64_t)(2 * (value - (double)(int64_t)value)));
}

PNRT_API int pnrt_set_int(pnrt_client *client, int signal, int64_t value) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    uint32_t bits = entry->type == PNRT_BOOL ? 1 : 8 * entry->size;
    uint64_t shifted = (uint64_t)value;
    if (entry->type >= PNRT_FLOAT32) return pnrt_set(client, signal, (double)value);
    if (entry->type >= PNRT_INT8) shifted += (uint64_t)1 << (bits - 1);
    return pnrt_put_(client, signal, bits == 64 || shifted >> bits == 0, &value, 8);
}

PNRT_API int pnrt_set_bytes(pnrt_client *client, int signal, const void *bytes, size_t size) {
    const pnrt_entry_ *entry = pnrt_entry_of_(client, signal);
    return pnrt_put_(client, signal, entry->type >= PNRT_BYTES && size == entry->size, bytes, size);
}

PNRT_API int pnrt_commit(pnrt_client *client) {
    uint64_t *ring = (uint64_t *)client->maps[1], *slot, count;
    size_t word;
    if (!client->set) return PNRT_FAIL_(client, "nothing is claimed; call pnrt_claim() first");
    count = __atomic_load_n(ring, __ATOMIC_RELAXED) + 1;
    slot = ring + 1 + count % PNRT_DEPTH_ * (1 + client->set_words);
    __atomic_store_n(slot, 0, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_RELEASE);
    for (word = 0; word < client->set_words; word++)
        __atomic_store_n(slot + 1 + word, client->set[word], __ATOMIC_RELAXED);
    __atomic_store_n(slot, count, __ATOMIC_RELEASE);
    __atomic_store_n(ring, count, __ATOMIC_RELEASE);
    return 0;
}

#endif
