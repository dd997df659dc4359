// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Hands our cyclic PROFINET frames to the AF_XDP socket of their queue, and all else to the kernel.
// It includes no header, so clang alone builds it on any architecture.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
// libbpf reads a map's properties from the types of its members.
#define NUMBER(name, value) int (*name)[value]

enum { MAP_ARRAY = 2, MAP_PERCPU_ARRAY = 6, MAP_XSKMAP = 17 };
enum { XDP_PASS = 2, XDP_REDIRECT = 4 };
enum { MAC_LENGTH = 6 };
enum { PASSED, REDIRECTED, COUNTERS };
enum { VLAN = 0x8100, PROFINET = 0x8892, FIRST_CYCLIC = 0x0100, LAST_CYCLIC = 0xFBFF };

struct xdp_md {
	u32 data, data_end, data_meta, ingress_ifindex, rx_queue_index;
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static long (*const redirect_map)(void *map, u64 key, u64 otherwise) = (void *)51;

struct {
	NUMBER(type, MAP_XSKMAP);
	NUMBER(max_entries, 1); // The loader sets the number of queues.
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
	NUMBER(value_size, MAC_LENGTH);
} own_mac SECTION(".maps");

static __attribute__((always_inline)) u16 big_endian(const u8 *bytes)
{
	return bytes[0] << 8 | bytes[1];
}

static __attribute__((always_inline)) int is_cyclic(const u8 *frame, const u8 *end)
{
	// Enough for a tagged header and a FrameID.
	if (frame + 20 > end)
		return 0;
	u16 type = big_endian(frame + 12), frame_id = big_endian(frame + 14);
	if (type == VLAN) {
		type = big_endian(frame + 16);
		frame_id = big_endian(frame + 18);
	}
	return type == PROFINET && frame_id >= FIRST_CYCLIC && frame_id <= LAST_CYCLIC;
}

static __attribute__((always_inline)) int is_ours(const u8 *frame)
{
	u32 key = 0;
	const u8 *mac = map_lookup(&own_mac, &key);
	if (!mac)
		return 0;
	u8 difference = 0;
#pragma unroll
	for (int at = 0; at < MAC_LENGTH; at++)
		difference |= frame[at] ^ mac[at];
	return !difference;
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
	int action = XDP_PASS;
	if (is_cyclic(frame, (void *)(long)context->data_end) && is_ours(frame)) {
		action = redirect_map(&sockets, context->rx_queue_index, XDP_PASS);
		if (action == XDP_REDIRECT)
			stamp(frame);
	}

	u32 key = action == XDP_REDIRECT ? REDIRECTED : PASSED;
	u64 *counter = map_lookup(&counters, &key);
	if (counter)
		*counter += 1;
	return action;
}

char program_license[] SECTION("license") = "MIT OR Apache-2.0";
