/* Preloaded, it shows one process a stepped wall clock and leaves the machine's alone. The file $CLOCK_STEP
 * holds two 64-bit counts of nanoseconds: from when, and by how much. Packet timestamps step too. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>

static void step(struct timespec *time) {
    static volatile int64_t *plan;
    if (!plan) plan = mmap(NULL, 16, PROT_READ, MAP_SHARED, open(getenv("CLOCK_STEP"), O_RDONLY | O_CLOEXEC), 0);
    int64_t ns = time->tv_sec * INT64_C(1000000000) + time->tv_nsec;
    if (plan == MAP_FAILED || ns < plan[0]) return;
    ns += plan[1];
    *time = (struct timespec){ns / 1000000000, ns % 1000000000};
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    static int (*next)(clockid_t, struct timespec *);
    if (!next) next = dlsym(RTLD_NEXT, "clock_gettime");
    int status = next(clock, time);
    if (clock == CLOCK_REALTIME) step(time);
    return status;
}

int recvmmsg(int fd, struct mmsghdr *messages, unsigned most, int flags, struct timespec *timeout) {
    static int (*next)(int, struct mmsghdr *, unsigned, int, struct timespec *);
    if (!next) next = dlsym(RTLD_NEXT, "recvmmsg");
    int count = next(fd, messages, most, flags, timeout);
    for (int k = 0; k < count; k++) {
        struct cmsghdr *control = CMSG_FIRSTHDR(&messages[k].msg_hdr);
        if (control && control->cmsg_level == SOL_SOCKET && control->cmsg_type == SCM_TIMESTAMPNS)
            step((struct timespec *)CMSG_DATA(control));
    }
    return count;
}
