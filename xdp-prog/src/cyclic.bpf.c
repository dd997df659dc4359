// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Hands the cyclic PROFINET frames of our connections to the AF_XDP socket of their queue, drops
// the other cyclic frames to our address, and leaves all else to the kernel.
// It includes no header, so clang alone builds it on any architecture.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
// libbpf reads a map's properties from the types of its members.
#define NUMBER(name, value) int (*name)[value]

enum { MAP_HASH = 1, MAP_ARRAY = 2, MAP_PERCPU_ARRAY = 6, MAP_XSKMAP = 17 };
enum { XDP_DROP = 1, XDP_PASS = 2, XDP_REDIRECT = 4 };
enum { MAC_LENGTH = 6 };
enum { PASSED, REDIRECTED, STRAYS, WITHOUT_SOCKET, COUNTERS };
enum { VLAN = 0x8100, PROFINET = 0x8892, FIRST_CYCLIC = 0x0100, LAST_CYCLIC = 0xFBFF };

struct xdp_md {
	u32 data, data_end, data_meta, ingress_ifindex, rx_queue_index;
};

struct settings {
	u8 own_mac[MAC_LENGTH];
	// Whether cyclic frames to us that belong to no connection are dropped.
	u8 drops_strays;
};

// The frames of one controller.
struct stream {
	u8 source[MAC_LENGTH], frame_id[2];
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static long (*const redirect_map)(void *map, u64 key, u64 otherwise) = (void *)51;

struct {
	NUMBER(type, MAP_XSKMAP);
	NUMBER(max_entries, 1024); // The most queues.
	NUMBER(key_size, 4);
	NUMBER(value_size, 4);
} sockets SECTION(".maps");

struct {
	NUMBER(type, MAP_PERCPU_ARRAY);
	NUMBER(max_entries, COUNTERS);
	NUMBER(key_size, 4);
	NUMBER(value_size, 8);
} counters SECTION(".maps");

struct {
	NUMBER(type, MAP_ARRAY);
	NUMBER(max_entries, 1);
	NUMBER(key_size, 4);
	NUMBER(value_size, sizeof(struct settings));
} settings SECTION(".maps");

struct {
	NUMBER(type, MAP_HASH);
	NUMBER(max_entries, 256); // The most controllers.
	NUMBER(key_size, sizeof(struct stream));
	NUMBER(value_size, 1);
} streams SECTION(".maps");

static __attribute__((always_inline)) u16 big_endian(const u8 *bytes)
{
	return bytes[0] << 8 | bytes[1];
}

// The FrameID of a cyclic frame, and 0 for any other.
static __attribute__((always_inline)) u16 cyclic_id(const u8 *frame)
{
	u16 type = big_endian(frame + 12), frame_id = big_endian(frame + 14);
	if (type == VLAN) {
		type = big_endian(frame + 16);
		frame_id = big_endian(frame + 18);
	}
	return type == PROFINET && frame_id >= FIRST_CYCLIC && frame_id <= LAST_CYCLIC ? frame_id : 0;
}

static __attribute__((always_inline)) int is_for(const u8 *frame, const u8 *mac)
{
	u8 difference = 0;
#pragma unroll
	for (int at = 0; at < MAC_LENGTH; at++)
		difference |= frame[at] ^ mac[at];
	return !difference;
}

static __attribute__((always_inline)) int is_expected(const u8 *frame, u16 frame_id)
{
	struct stream stream = { .frame_id = { frame_id >> 8, frame_id } };
#pragma unroll
	for (int at = 0; at < MAC_LENGTH; at++)
		stream.source[at] = frame[MAC_LENGTH + at];
	return map_lookup(&streams, &stream) != 0;
}

static __attribute__((always_inline)) int counted(u32 key, int action)
{
	u64 *counter = map_lookup(&counters, &key);
	if (counter)
		*counter += 1;
	return action;
}

// AF_XDP has no timestamps, and not every driver has room for metadata. So the time takes the place
// of the destination, which the reader knows.
static __attribute__((always_inline)) void stamp(u8 *frame)
{
	u64 now = monotonic_nanos();
#pragma unroll
	for (int at = 0; at < MAC_LENGTH; at++)
		frame[at] = now >> 8 * at;
}

SECTION("xdp") int pnrt_cyclic(struct xdp_md *context)
{
	u8 *frame = (void *)(long)context->data;
	// Enough for a tagged header and a FrameID. No later test may stand in for this one: without
	// CAP_PERFMON, older verifiers also follow the branches that a CPU could take by mistake.
	if (frame + 20 > (u8 *)(long)context->data_end)
		return counted(PASSED, XDP_PASS);
	u16 frame_id = cyclic_id(frame);
	u32 key = 0;
	const struct settings *wishes = map_lookup(&settings, &key);
	// A card lets in frames to another address only if somebody wants them, as a macvlan does.
	if (!frame_id || !wishes || !is_for(frame, wishes->own_mac))
		return counted(PASSED, XDP_PASS);
	if (wishes->drops_strays && !is_expected(frame, frame_id))
		return counted(STRAYS, XDP_DROP);
	if (redirect_map(&sockets, context->rx_queue_index, XDP_PASS) != XDP_REDIRECT)
		return counted(WITHOUT_SOCKET, XDP_PASS);
	stamp(frame);
	return counted(REDIRECTED, XDP_REDIRECT);
}

char program_license[] SECTION("license") = "MIT OR Apache-2.0";
