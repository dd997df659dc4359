/* A network card's ethtool interface, for LD_PRELOAD: a veth has no coalescing and no EEE. Each
 * setting is a variable of the environment, and the layouts are those of the kernel's header. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdlib.h>

static unsigned setting(const char *name, unsigned usual) {
    const char *text = getenv(name);
    return text ? (unsigned)atoi(text) : usual;
}

#define ANSWER(type, ...) (*(struct type *)data = (struct type){command, __VA_ARGS__}, 0)

int ioctl(int fd, unsigned long code, void *argument) {
    if (code == SIOCETHTOOL) {
        void *data = ((struct ifreq *)argument)->ifr_data;
        unsigned command = *(unsigned *)data;
        switch (command) {
        case ETHTOOL_GDRVINFO:
            if (setting("VIRTIO", 0)) return ANSWER(ethtool_drvinfo, .driver = "virtio_net");
            return ANSWER(ethtool_drvinfo, .driver = "igc", .bus_info = "0000:03:00.0");
        case ETHTOOL_GSET:
            return ANSWER(ethtool_cmd, .speed = setting("SPEED", 100), .duplex = setting("DUPLEX", 1));
        case ETHTOOL_GCOALESCE:
            return ANSWER(ethtool_coalesce, .rx_coalesce_usecs = setting("RX_USECS", 0),
                          .use_adaptive_rx_coalesce = setting("ADAPTIVE", 0), .tx_coalesce_usecs = 9);
        case ETHTOOL_GFLAGS:
            return ANSWER(ethtool_value, ETH_FLAG_TXVLAN | setting("RXVLAN", 0) * ETH_FLAG_RXVLAN);
        case ETHTOOL_GCHANNELS:
            return ANSWER(ethtool_channels, .max_combined = 8, .combined_count = setting("COMBINED", 1));
        case ETHTOOL_GEEE:
            return ANSWER(ethtool_eee, .supported = 8, .eee_enabled = setting("EEE", 0));
        }
    }
    return ((int (*)(int, unsigned long, void *))dlsym(RTLD_NEXT, "ioctl"))(fd, code, argument);
}
