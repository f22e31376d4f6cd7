"""The compiled forwarder's thread, which drives the compiled steps from Linux's sockets and clocks.

router.forwarding.python is the reference: given the same packets and tables, the two decide and count alike.
"""

from router.forwarding.compiled cimport steps
from router.forwarding.compiled.steps cimport (
    AT_ARRIVAL, AUTH, BAD_VERSION, FOREIGN, HOP_LIMIT, LINK, MALFORMED, MAX_TRAILER_BYTES, NO_LABEL, NOT_IPV4,
    NOT_REFUSED, OTHER, OVERLOAD, PAST_WAYPOINT, QUEUE, TCP, TOO_BIG, TTL, UDP, UNKNOWN_ADDRESS,
    Exits, Header, Random, Router, Tables, Trailer,
    allocate, count_lost_to_host, count_received, count_sent, draw, is_router, seed_like,
)

include "linux.pxi"
include "clock.pxi"
include "ipv4.pxi"
include "ipv6.pxi"
include "ip.pxi"
include "offload.pxi"
include "link_trace.pxi"
include "delay_line.pxi"
include "state.pxi"
include "output.pxi"
include "routing.pxi"
include "input.pxi"
include "loop.pxi"


def cross_wire(wire, rng, packets, bint to_host):
    """For tests: when each packet, given as its time and size, is due at the end of a wire, and whether it is lost."""
    cdef list kept = [], found = []
    cdef DelayLine line = make_line(wire, kept)
    cdef Random random
    seed_like(&random, rng)
    for at_s, size in packets:
        if to_host:
            due_s = due_before_queue(&line, &random, at_s, size)
        else:
            due_s = due_after_queue(&line, &random, at_s, size, 0)
        found.append((due_s, loses(&line, &random)))
    return found


cdef class Core(Tables):
    """Owns the forwarder's state. `run` is the forwarding thread, and the other methods are for the control plane."""

    cdef Forwarder *f
    cdef uint8_t *spare_upcalls
    cdef dict traces  # for each link, the steps that its delay lines point into

    def __init__(self, setup):
        Tables.__init__(self, setup.id, setup.routers, len(setup.port_fds), len(setup.hosts), setup.split_random)
        cdef Forwarder *f = <Forwarder *>allocate(1, sizeof(Forwarder))
        self.f, f.router, self.traces = f, &self.router, {}
        self.router.exits = Exits(f, transmit, deliver, reject, sample, hold, free)
        pthread_mutex_init(&f.lock, NULL)
        f.tun_fd, f.epoll_fd, f.wake_fd, f.upcall_fd = setup.tun_fd, setup.epoll_fd, setup.wake_fd, setup.upcall_fd
        f.has_address6, f.slowdown = bool(setup.address6), setup.slowdown
        memcpy(f.address, <const char *>setup.address, min(4, len(setup.address)))
        memcpy(f.address6, <const char *>setup.address6, min(16, len(setup.address6)))
        f.clock = make_wall_clock()
        f.icmp_gap_s, f.icmp_burst_s = setup.icmp_gap_s, setup.icmp_burst_s
        f.upcalls, self.spare_upcalls = <uint8_t *>allocate(UPCALL_BYTES, 1), <uint8_t *>allocate(UPCALL_BYTES, 1)
        seed_like(&f.loss, setup.loss_random)

        fill_book(&f.books[0], setup.book.tables[4])
        fill_book(&f.books[1], setup.book.tables[16])

        f.links = <Link *>allocate(self.router.link_count, sizeof(Link))
        for index, (fd, (cookie_in, cookie_out)) in enumerate(zip(setup.port_fds, setup.cookies)):
            f.links[index].fd, f.links[index].cookie_in, f.links[index].cookie_out = fd, cookie_in, cookie_out
        for index, (fd, addresses, link_addresses) in enumerate(setup.hosts, self.router.port_count):
            f.links[index].fd = fd
            for version, address in enumerate(addresses):  # in place of a missing one, multicast, which never arrives
                f.links[index].addresses[version] = address_from(int.from_bytes(address or b"\xff" * 16))
            for lost, name in enumerate(link_addresses):
                f.links[index].link_address_size = min(20, len(name))
                memcpy(f.links[index].link_addresses[lost], <const char *>name, min(20, len(name)))

    def __dealloc__(self):
        cdef Forwarder *f = self.f
        if f == NULL:
            return
        while f.heap.count:
            free(pop(&f.heap).bytes)
        free(f.heap.items)
        free(f.links)
        for version in range(2):
            for index in range(f.books[version].count):
                free(f.books[version].tables[index].prefixes)
        free(f.upcalls)
        free(self.spare_upcalls)
        free(f)

    cdef void lock(self) noexcept:
        pthread_mutex_lock(&self.f.lock)

    cdef void unlock(self) noexcept:
        pthread_mutex_unlock(&self.f.lock)

    def run(self):
        """Forward, without the GIL, until `wake_fd` is written to. The result is 0, or why the TUN device failed."""
        with nogil:
            run(self.f)
        return self.f.failure

    def feed(self, int source, bytes data):
        """For tests, in place of `run`: take one frame from a link, or from the TUN device (-1), and run one round.

        The frame is copied to a block of its exact size, so that a sanitiser sees any read past its end.
        """
        cdef uint8_t *frame = <uint8_t *>memcpy(allocate(len(data), 1), <const char *>data, len(data))
        if source < 0:
            parse_from_tun(self.f, frame, len(data), clock_s(CLOCK_MONOTONIC))
        elif source < self.router.port_count:
            parse_from_port(self.f, source, frame, len(data), clock_s(CLOCK_MONOTONIC))
        elif source < self.router.link_count:
            parse_from_host(self.f, source, frame, len(data), clock_s(CLOCK_MONOTONIC))
        free(frame)
        run_round(self.f, False, 0)

    def set_link(self, int index, incoming, outgoing, bint unlimited):
        if not 0 <= index < self.router.link_count:
            raise IndexError(f"no link {index}")
        cdef Link *link = &self.f.links[index]
        cdef list kept = []
        cdef DelayLine new_in = make_line(incoming, kept), new_out = make_line(outgoing, kept)
        self.lock()
        replace_line(&link.incoming, new_in)
        replace_line(&link.outgoing, new_out)
        link.max_batched = HEADER + MAX_PAYLOAD if unlimited else 0
        self.unlock()
        self.traces[index] = kept

    def set_slack(self, double slack_s):
        self.lock()
        self.f.slack_s = slack_s
        self.unlock()

    def take_upcalls(self):
        """Empty the upcall buffer. Each entry is a port and a message, or the fields of a sample.

        The buffer is swapped for a spare one, so the forwarding thread does not wait while Python objects are made.
        """
        cdef Upcall upcall
        cdef int offset = 0, size
        self.lock()
        self.f.upcalls, self.spare_upcalls = self.spare_upcalls, self.f.upcalls
        size, self.f.upcall_bytes, self.f.upcalls_announced = self.f.upcall_bytes, 0, False
        self.unlock()
        found = []
        while offset < size:
            memcpy(&upcall, self.spare_upcalls + offset, sizeof(Upcall))
            offset += sizeof(Upcall)
            if upcall.is_message:
                found.append((upcall.port, self.spare_upcalls[offset : offset + upcall.size]))
                offset += upcall.size
            else:
                port, link_s = None if upcall.port < 0 else upcall.port, None if upcall.link_s < 0 else upcall.link_s
                found.append((upcall.source, upcall.destination, upcall.size, port, link_s))
        return found
