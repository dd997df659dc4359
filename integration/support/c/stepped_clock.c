// For LD_PRELOAD: shifts the wall clock of one process by the seconds in the file CLOCK_STEP, which
// a test changes while the process runs. The machine's own clock stays as it is.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static int (*real)(clockid_t, struct timespec *);
static const volatile int64_t *step;

__attribute__((constructor)) static void start(void)
{
	real = dlsym(RTLD_NEXT, "clock_gettime");
	step = mmap(NULL, sizeof *step, PROT_READ, MAP_SHARED, open(getenv("CLOCK_STEP"), O_RDONLY), 0);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
	if (!real)
		start();
	int result = real(clock, time);
	if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)
		time->tv_sec += *step;
	return result;
}
