#include "terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

static bool links_to(const char *link, const char *start, bool whole)
{
    char target[80] = "";

    return readlink(link, target, sizeof(target) - 1) > 0 &&
           strncmp(target, start, strlen(start) + whole) == 0;
}

static bool open_client_end(Terminal *terminal, int fd)
{
    struct termios settings;

    if (unlockpt(fd) != 0 || ptsname_r(fd, terminal->path, sizeof(terminal->path)) != 0)
        return false;
    terminal->client_end = open(terminal->path, O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (terminal->client_end < 0 || tcgetattr(terminal->client_end, &settings) != 0)
        return false;
    cfmakeraw(&settings);
    return tcsetattr(terminal->client_end, TCSANOW, &settings) == 0;
}

static bool make_link(const Terminal *terminal, const char *link, Error *error)
{
    if (links_to(link, "/dev/pts/", false))
        unlink(link);
    if (symlink(terminal->path, link) == 0)
        return true;
    return error_set(error, "cannot make the link %s: %s", link, strerror(errno));
}

int terminal_open(Terminal *terminal, const char *link, Error *error)
{
    int fd = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);

    terminal->client_end = -1;
    if (fd < 0 || !open_client_end(terminal, fd))
        error_format(error, "", "cannot make a pseudo-terminal: %s", strerror(errno));
    else if (make_link(terminal, link, error))
        return fd;
    if (terminal->client_end >= 0)
        close(terminal->client_end);
    if (fd >= 0)
        close(fd);
    return -1;
}

void terminal_close(Terminal *terminal, const char *link)
{
    if (links_to(link, terminal->path, true))
        unlink(link);
    close(terminal->client_end);
}

int terminal_baud(const Terminal *terminal)
{
    static const struct {
        speed_t code;
        int baud;
    } speeds[] = { { B300, 300 },       { B600, 600 },       { B1200, 1200 },
                   { B2400, 2400 },     { B4800, 4800 },     { B9600, 9600 },
                   { B19200, 19200 },   { B38400, 38400 },   { B57600, 57600 },
                   { B115200, 115200 }, { B230400, 230400 }, { B460800, 460800 },
                   { B921600, 921600 } };
    struct termios settings;

    if (tcgetattr(terminal->client_end, &settings) != 0)
        return -1;
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i].code == cfgetospeed(&settings))
            return speeds[i].baud;
    return -1;
}
