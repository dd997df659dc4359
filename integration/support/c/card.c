/* A network card's ethtool interface, for LD_PRELOAD: a veth has no coalescing and no EEE. Each
 * setting is a variable of the environment, and the layouts are those of the kernel's header.
 * It refuses what the driver named in DRIVER refuses, by its source, and keeps changes in STATE. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/netlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#define RX_VLAN (1u << 8)
#define ANSWER(type, ...) (*(struct type *)data = (struct type){command, __VA_ARGS__}, 0)

struct state {
    struct ethtool_coalesce coalesce;
    unsigned flags;
};

static unsigned setting(const char *name, unsigned usual) {
    const char *text = getenv(name);
    return text ? (unsigned)atoi(text) : usual;
}

static const char *driver(void) { return getenv("DRIVER") ?: "igc"; }
static int is(const char *name) { return !strcmp(driver(), name); }
static int refuse(int error) { return errno = error, -1; }

static struct state load(void) {
    struct state state = {
        {ETHTOOL_GCOALESCE, .rx_coalesce_usecs = setting("RX_USECS", 0),
         .rx_max_coalesced_frames = setting("RX_FRAMES", 0), .tx_coalesce_usecs = setting("TX_USECS", 0),
         .tx_max_coalesced_frames = setting("TX_FRAMES", 0), .use_adaptive_rx_coalesce = setting("ADAPTIVE", 0)},
        setting("FLAG", 0) << 1};
    FILE *file = fopen(getenv("STATE") ?: "", "r");
    if (file && (fread(&state, sizeof state, 1, file) != 1 || fclose(file))) abort();
    return state;
}

static int store(struct state state) {
    FILE *file = fopen(getenv("STATE"), "w");
    return fwrite(&state, sizeof state, 1, file) == 1 ? fclose(file) : -1;
}

static int coalesce(struct ethtool_coalesce new) {
    struct state state = load();
    struct ethtool_coalesce old = state.coalesce;
    int has_count = new.rx_max_coalesced_frames || new.tx_max_coalesced_frames;
    if ((is("igc") || is("i40e")) && has_count) return refuse(EOPNOTSUPP);
    if (is("igc") && setting("PAIRED", 0)) {
        if (new.tx_coalesce_usecs != old.tx_coalesce_usecs) return refuse(EINVAL);
        new.tx_coalesce_usecs = new.rx_coalesce_usecs;
    }
    if (is("i40e") && new.use_adaptive_rx_coalesce && new.rx_coalesce_usecs != old.rx_coalesce_usecs)
        return refuse(EINVAL);
    /* Linux 6.1 passes over it instead. */
    if (is("st_gmac") && !new.rx_coalesce_usecs) return setting("OLD", 0) ? 0 : refuse(EINVAL);
    if (is("fsl_enetc") && new.rx_max_coalesced_frames != old.rx_max_coalesced_frames) return refuse(EOPNOTSUPP);
    if (is("r8169") && new.rx_max_coalesced_frames > 1 && !new.rx_coalesce_usecs) return refuse(EINVAL);
    if (is("r8169") && new.rx_max_coalesced_frames <= 1) new.rx_max_coalesced_frames = !new.rx_coalesce_usecs;
    state.coalesce = new;
    return store(state);
}

/* Two private flags, of which the second is the firmware's LLDP agent. */
static void name_flags(struct ethtool_gstrings *names) {
    names->len = 2;
    strncpy((char *)names->data, "legacy-rx", ETH_GSTRING_LEN);
    const char *agent = is("i40e") ? "disable-fw-lldp" : is("ice") ? "fw-lldp-agent" : "another";
    strncpy((char *)names->data + ETH_GSTRING_LEN, agent, ETH_GSTRING_LEN);
}

int ioctl(int fd, unsigned long code, void *argument) {
    int (*real)(int, unsigned long, void *) = dlsym(RTLD_NEXT, "ioctl");
    if (code != SIOCETHTOOL) return real(fd, code, argument);
    void *data = ((struct ifreq *)argument)->ifr_data;
    unsigned command = *(unsigned *)data;
    struct ethtool_sset_info *sets = data;
    struct ethtool_get_features_block *features = ((struct ethtool_gfeatures *)data)->features;
    switch (command) {
    case ETHTOOL_GDRVINFO:
        (void)ANSWER(ethtool_drvinfo, .bus_info = "0000:03:00.0");
        return strcpy(((struct ethtool_drvinfo *)data)->driver, driver()), 0;
    case ETHTOOL_GSET:
        return ANSWER(ethtool_cmd, .speed = setting("SPEED", 100), .duplex = setting("DUPLEX", 1),
                      .autoneg = setting("AUTONEG", 0));
    case ETHTOOL_GCOALESCE:
        return *(struct ethtool_coalesce *)data = load().coalesce, 0;
    case ETHTOOL_SCOALESCE:
        return coalesce(*(struct ethtool_coalesce *)data);
    case ETHTOOL_GFEATURES:
        if (real(fd, code, argument) < 0) return -1;
        features->active = (features->active & ~RX_VLAN) | setting("RXVLAN", 0) * RX_VLAN;
        features->available &= ~(is("st_gmac") * RX_VLAN);
        return 0;
    case ETHTOOL_GCHANNELS:
        if (is("fec")) return refuse(EOPNOTSUPP);
        return ANSWER(ethtool_channels, .max_combined = 4, .combined_count = setting("COMBINED", 1));
    case ETHTOOL_GEEE:
        return ANSWER(ethtool_eee, .supported = 8, .eee_enabled = setting("EEE", 0));
    case ETHTOOL_GSSET_INFO:
        if (sets->sset_mask != 1 << ETH_SS_PRIV_FLAGS) break;
        return sets->data[0] = 2, 0;
    case ETHTOOL_GSTRINGS:
        if (((struct ethtool_gstrings *)data)->string_set != ETH_SS_PRIV_FLAGS) break;
        return name_flags(data), 0;
    case ETHTOOL_GPFLAGS:
        return ANSWER(ethtool_value, load().flags);
    case ETHTOOL_SPFLAGS:
        return store((struct state){load().coalesce, ((struct ethtool_value *)data)->data});
    }
    return real(fd, code, argument);
}

/* Without netlink, ethtool falls back to the ioctl. */
int socket(int domain, int type, int protocol) {
    if (domain == AF_NETLINK && protocol == NETLINK_GENERIC && !strcmp(program_invocation_short_name, "ethtool"))
        return refuse(EPROTONOSUPPORT);
    return ((int (*)(int, int, int))dlsym(RTLD_NEXT, "socket"))(domain, type, protocol);
}

int uname(struct utsname *name) { return *name = (struct utsname){.sysname = "Linux", .release = "6.12.9"}, 0; }
