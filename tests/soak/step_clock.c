/* Preloaded into a controller: moves its wall clock by the seconds in the file $STEP_CLOCK_FILE. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static const volatile int64_t *offset;

__attribute__((constructor)) static void map_offset(void)
{
    const char *path = getenv("STEP_CLOCK_FILE");
    int file = path ? open(path, O_RDONLY) : -1;
    void *mapped = mmap(NULL, sizeof(*offset), PROT_READ, MAP_SHARED, file, 0);

    offset = mapped == MAP_FAILED ? NULL : mapped; /* NOLINT(performance-no-int-to-ptr) */
    if (file >= 0)
        close(file);
}

int clock_gettime(clockid_t id, struct timespec *time) /* NOLINT(readability-inconsistent-*) */
{
    int result = (int)syscall(SYS_clock_gettime, id, time);

    if (result == 0 && id == CLOCK_REALTIME && offset)
        time->tv_sec += *offset;
    return result;
}
