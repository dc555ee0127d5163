/*
 * The quiet site's floor: `quiet_floor PORT GAP_US FRAMES ...`, with those three for each line.
 * Each second it sends the frames, given in hex, a gap apart. It does nothing with the replies.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <termios.h>
#include <unistd.h>

#include "common.h"

#define SECOND_NS INT64_C(1000000000)

enum { MAX_LINES = 8, MAX_FRAMES = 16, FRAME_SIZE = 8 };

typedef struct Line {
    int port;
    size_t count, answered;
    int64_t gap, due;
    uint8_t frames[MAX_FRAMES * FRAME_SIZE];
} Line;

static void open_line(Line *line, int poller, char **words)
{
    struct termios settings;

    line->port = must(open(words[0], O_RDWR | O_NOCTTY | O_NONBLOCK), words[0]);
    tcgetattr(line->port, &settings);
    cfmakeraw(&settings);
    tcsetattr(line->port, TCSANOW, &settings);
    line->gap = 1000 * strtoll(words[1], NULL, 10);
    line->count = strnlen(words[2], 2 * sizeof(line->frames)) / 2 / FRAME_SIZE;
    for (size_t i = 0; i < line->count * FRAME_SIZE; i++)
        line->frames[i] =
            (uint8_t)strtoul((char[]){ words[2][2 * i], words[2][2 * i + 1], 0 }, NULL, 16);
    epoll_ctl(poller, EPOLL_CTL_ADD, line->port,
              &(struct epoll_event){ .events = EPOLLIN, .data.ptr = line });
}

static void send_next(Line *line)
{
    const uint8_t *frame = line->frames + line->answered % line->count * FRAME_SIZE;

    must((int)write(line->port, frame, FRAME_SIZE), "write");
    line->due = INT64_MAX;
}

static void receive(Line *line)
{
    uint8_t reply[256];

    if (must((int)read(line->port, reply, sizeof(reply)), "read") < 5 || reply[1] & 0x80) {
        fputs("a request was not answered in full\n", stderr);
        exit(EXIT_FAILURE);
    }
    int64_t now = now_ns();
    line->due =
        ++line->answered % line->count ? now + line->gap : now - now % SECOND_NS + SECOND_NS;
}

int main(int argc, char **argv)
{
    static Line lines[MAX_LINES];
    struct epoll_event events[MAX_LINES];
    int count = (argc - 1) / 3, poller = must(epoll_create1(0), "epoll_create1");

    if (count < 1 || count > MAX_LINES)
        return 2;
    for (int i = 0; i < count; i++)
        open_line(&lines[i], poller, argv + 1 + 3 * (size_t)i);
    for (;;) {
        int64_t now = now_ns(), wait = SECOND_NS;
        for (Line *line = lines; line < lines + count; line++) {
            if (line->due <= now)
                send_next(line);
            if (line->due - now < wait)
                wait = line->due - now;
        }
        for (int i = 0, ready = epoll_wait(poller, events, count, (int)(wait / 1000000) + 1);
             i < ready; i++)
            receive(events[i].data.ptr);
    }
}
