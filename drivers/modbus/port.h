/* One opening of a serial port or of a socket: a descriptor that the loop watches. */
#pragma once

#include <sys/queue.h>
#include <sys/types.h>

#include "wattloop/modbus/line.h"

typedef struct Port Port;

/* Never called from within a port_ function. Either may close the port. */
typedef struct PortEvents {
    void (*opened)(void *context, const char *problem); /* NULL on success */
    void (*readable)(void *context);
} PortEvents;

/*
 * Openings of serial ports that have timed out, and whose threads have yet to end. Such a port is
 * not tried again, or threads would pile up. Empty when zeroed.
 */
typedef LIST_HEAD(HungPorts, Attempt) HungPorts;

/* The threads may outlive the list. */
void hung_ports_deinit(HungPorts *hung);

/* Tries each address of a host in turn, for `timeout` each. */
Port *port_open(uv_loop_t *loop, Clock *clock, HungPorts *hung, const LineConfig *config,
                Duration timeout, const PortEvents *events, void *context);
/* At any stage; no event follows. Accepts NULL. */
void port_close(Port *port);

/* Gives 0, or an errno. */
int port_send(Port *port, const Question *question);
/* Gives the count, which may be 0, or minus an errno; -EPIPE if the other side has closed. */
ssize_t port_receive(Port *port, uint8_t *bytes, size_t size);
