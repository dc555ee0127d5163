/* The floor: `floor PORT...` does the benchmark's work and nothing else, on a bare epoll loop. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common.h"

#define PERIOD_NS 100000000
#define BATCH 25

typedef struct Device {
    int socket;
    volatile double values[REGISTERS];
} Device;

static void request(const Device *device, uint8_t function, unsigned address, unsigned word)
{
    uint8_t frame[12] = { 0, 1, 0, 0, 0, 6, 1, function };

    put_word(frame + 8, address);
    put_word(frame + 10, word);
    must((int)write(device->socket, frame, sizeof(frame)), "write");
}

static void receive(Device *device)
{
    uint8_t frame[256];
    const uint8_t *words = frame + HEADER + 2;

    if (must((int)read(device->socket, frame, sizeof(frame)), "read") <
            HEADER + 2 + 2 * REGISTERS ||
        frame[HEADER] != 3)
        return;
    for (int i = 1; i < OUTPUT; i++)
        device->values[i] = word_at(words + 2 * i) / 10.0;
    unsigned wanted = word_at(words + 2 * LEVEL) > THRESHOLD;
    if (wanted != word_at(words + 2 * OUTPUT))
        request(device, 6, OUTPUT, wanted);
}

static void connect_to(Device *device, int poller, const char *port)
{
    struct sockaddr_in address = { .sin_family = AF_INET,
                                   .sin_port = htons((uint16_t)strtoul(port, NULL, 10)),
                                   .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };

    device->socket = must(socket(AF_INET, SOCK_STREAM, 0), "socket");
    must(connect(device->socket, (struct sockaddr *)&address, sizeof(address)), "connect");
    setsockopt(device->socket, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
    epoll_ctl(poller, EPOLL_CTL_ADD, device->socket,
              &(struct epoll_event){ .events = EPOLLIN, .data.ptr = device });
}

int main(int argc, char **argv)
{
    int count = argc - 1, poller = must(epoll_create1(0), "epoll_create1");
    struct epoll_event events[256];

    if (count < 1)
        return 2;
    Device *devices = calloc((size_t)count, sizeof(Device));
    for (int i = 0; i < count; i++)
        connect_to(&devices[i], poller, argv[i + 1]);
    /* Polls go out in batches, since a wake-up costs more than a poll. */
    for (int64_t start = now_ns(), sent = 0;;) {
        int64_t wait;
        for (; (wait = start + (sent - sent % BATCH) * PERIOD_NS / count - now_ns()) <= 0; sent++)
            request(&devices[sent % count], 3, LEVEL, REGISTERS);
        for (int i = 0, ready = epoll_wait(poller, events, 256, (int)(wait / 1000000) + 1);
             i < ready; i++)
            receive(events[i].data.ptr);
    }
    free(devices);
    return EXIT_FAILURE;
}
