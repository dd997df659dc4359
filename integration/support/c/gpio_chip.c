/* Stands in for gpio-sim where the kernel lacks it. Preloaded, it answers the ioctls of <linux/gpio.h>
 * for a chip of four lines, whose levels are in $GPIO_CHIP/sim_gpioN/{pull,value} as gpio-sim has them.
 * While $GPIO_CHIP/dead exists, it is a gpio-pca953x without its bus: all fails, but a write seems not to.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { LINES = 4, FILES = 1024 };

static struct gpio_v2_line_request requests[FILES];

static int attribute(unsigned line, const char *name, int flags) {
    char path[4096];
    snprintf(path, sizeof path, "%s/sim_gpio%u/%s", getenv("GPIO_CHIP"), line, name);
    return open(path, flags);
}

static int is_dead(void) {
    char path[4096];
    snprintf(path, sizeof path, "%s/dead", getenv("GPIO_CHIP"));
    return access(path, F_OK) == 0;
}

static int put(unsigned line, const char *name, const char *text) {
    int file = attribute(line, name, O_WRONLY | O_TRUNC);
    if (file < 0 || write(file, text, strlen(text)) < 0) return errno = ENODEV, -1;
    return close(file);
}

static int drive(const struct gpio_v2_line_request *line, __u64 bits) {
    if (!(line->config.flags & GPIO_V2_LINE_FLAG_OUTPUT)) return errno = EPERM, -1;
    int is_low = !!(line->config.flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW);
    return put(line->offsets[0], "value", (int)(bits & 1) != is_low ? "1\n" : "0\n");
}

static int request(struct gpio_v2_line_request *line) {
    if (line->num_lines != 1 || line->offsets[0] >= LINES) return errno = EINVAL, -1;
    if (line->config.flags & GPIO_V2_LINE_FLAG_BIAS_PULL_UP) put(line->offsets[0], "pull", "pull-up\n");
    for (unsigned at = 0; at < line->config.num_attrs; at++)
        if (line->config.attrs[at].attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES)
            drive(line, line->config.attrs[at].attr.values);
    line->fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    requests[line->fd % FILES] = *line;
    return 0;
}

static int sense(const struct gpio_v2_line_request *line, struct gpio_v2_line_values *values) {
    char pull[16] = "";
    int file = attribute(line->offsets[0], "pull", O_RDONLY);
    if (file < 0 || read(file, pull, sizeof pull - 1) < 0) return errno = ENODEV, -1;
    values->bits = !strncmp(pull, "pull-up", 7) != !!(line->config.flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW);
    return close(file);
}

int ioctl(int file, unsigned long code, void *argument) {
    struct gpio_v2_line_info *info = argument;
    switch (code) {
    case GPIO_GET_CHIPINFO_IOCTL:
        *(struct gpiochip_info *)argument = (struct gpiochip_info){"gpiochip0", "stand-in", LINES};
        return 0;
    case GPIO_V2_GET_LINEINFO_IOCTL:
        info->flags = GPIO_V2_LINE_FLAG_INPUT;
        strcpy(info->name, info->offset == 3 ? "LED" : "");
        return 0;
    case GPIO_V2_GET_LINE_IOCTL:
        return is_dead() ? errno = EIO, -1 : request(argument);
    case GPIO_V2_LINE_GET_VALUES_IOCTL:
        return is_dead() ? errno = EIO, -1 : sense(&requests[file % FILES], argument);
    case GPIO_V2_LINE_SET_VALUES_IOCTL:
        return is_dead() ? 0 : drive(&requests[file % FILES], ((struct gpio_v2_line_values *)argument)->bits);
    default:
        return (int)syscall(SYS_ioctl, file, code, argument);
    }
}
