/* The faults of real drivers on a veth, for LD_PRELOAD. Each is a variable of the environment.
 *
 *   SWALLOWS=FILE   while FILE exists and the program is in the driver, a kick sends nothing
 *   HIDES_QUEUES    no socket can be bound to any queue but the first
 *   NO_CHANNELS     ethtool does not tell the queues
 *   ZERO_COPY       zero-copy is accepted, and is copy mode underneath
 *   ON_ATTACH=LINE  a shell runs it when a program has gone into the driver
 *   DRIVER, LINUX   the driver's name, and the kernel's release */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/bpf.h>
#include <linux/ethtool.h>
#include <linux/if_link.h>
#include <linux/if_xdp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static _Atomic int is_native;

static int fail(int code) {
    errno = code;
    return -1;
}

long syscall(long number, ...) {
    long a[6];
    va_list list;
    va_start(list, number);
    for (int at = 0; at < 6; at++) a[at] = va_arg(list, long);
    va_end(list);
    long result = REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
    if (number == SYS_bpf && (int)a[0] == BPF_LINK_CREATE && result >= 0) {
        is_native = ((union bpf_attr *)a[1])->link_create.flags == XDP_FLAGS_DRV_MODE;
        if (is_native && getenv("ON_ATTACH") && system(getenv("ON_ATTACH"))) abort();
    }
    return result;
}

/* Only a kick has no bytes. */
ssize_t send(int fd, const void *bytes, size_t length, int flags) {
    const char *file = getenv("SWALLOWS");
    if (!length && is_native && file && !access(file, F_OK)) return 0;
    return REAL(send)(fd, bytes, length, flags);
}

int bind(int fd, __CONST_SOCKADDR_ARG address, socklen_t length) {
    struct sockaddr_xdp *xdp = (struct sockaddr_xdp *)address.__sockaddr__;
    if (xdp->sxdp_family == AF_XDP) {
        if (getenv("HIDES_QUEUES") && xdp->sxdp_queue_id) return fail(EINVAL);
        if (getenv("ZERO_COPY")) xdp->sxdp_flags = (xdp->sxdp_flags & ~XDP_ZEROCOPY) | XDP_COPY;
    }
    return REAL(bind)(fd, address, length);
}

int ioctl(int fd, unsigned long code, void *argument) {
    void *data = code == SIOCETHTOOL ? ((struct ifreq *)argument)->ifr_data : NULL;
    unsigned command = data ? *(unsigned *)data : 0;
    if (command == ETHTOOL_GCHANNELS && getenv("NO_CHANNELS")) return fail(EOPNOTSUPP);
    int result = REAL(ioctl)(fd, code, argument);
    if (command == ETHTOOL_GDRVINFO && getenv("DRIVER"))
        strcpy(((struct ethtool_drvinfo *)data)->driver, getenv("DRIVER"));
    return result;
}

int uname(struct utsname *name) {
    int result = REAL(uname)(name);
    if (getenv("LINUX")) strcpy(name->release, getenv("LINUX"));
    return result;
}
