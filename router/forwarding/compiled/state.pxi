# Defines the forwarding thread's state, and the upcall buffer that takes samples and messages to the control plane.
#
# The thread holds `lock` for each round of work. The control plane takes it only to swap or copy plain memory, never
# while Python runs, so a slow algorithm cannot hold a packet up.

cdef enum:
    UPCALL_BYTES = 262144
    READ_BATCH = 16

cdef struct Link:  # a port, or a host's link
    int fd
    DelayLine incoming, outgoing
    int max_batched  # the largest datagram for a GSO batch: 0 on a shaped link, whose queue must count single packets
    Address addresses[2]  # a host's, in IPv4 and IPv6
    uint8_t link_addresses[2][20]  # for the packets that reach the host, and for those that the wire loses
    uint32_t cookie_in, cookie_out
    int link_address_size

cdef struct GsoBatch:  # datagrams of one size for one unlimited port, to go in one send
    int port, count, size, segment_size
    uint8_t protocols[MAX_SEGMENTS]
    uint8_t bytes[BUFFER]

cdef struct Upcall:  # a sample, or the head of a message whose bytes follow
    int is_message, port, source, destination, size
    double link_s  # negative if unknown

cdef struct Forwarder:
    pthread_mutex_t lock
    int tun_fd, epoll_fd, wake_fd, upcall_fd, failure
    uint8_t address[4]
    uint8_t address6[16]
    bint has_address6
    Router *router  # the tables and the counters
    WallClock clock
    double slowdown, slack_s, icmp_gap_s, icmp_burst_s
    double icmp_used_until_s[2]  # the second token bucket is for "packet too big"
    Link *links  # the ports, then the hosts
    AddressBook books[2]  # of IPv4 and IPv6
    Heap heap
    Random loss
    uint8_t *upcalls
    int upcall_bytes
    bint upcalls_announced
    GsoBatch batch
    JoinedSegments joined
    uint8_t segment[BUFFER]  # one segment of a long TCP packet, which is as large as the TUN device's MTU allows
    uint8_t buffers[READ_BATCH][BUFFER]


cdef inline int last_router(const Forwarder *f, const uint8_t *packet) noexcept nogil:
    """The router that owns a packet's destination, or -1."""
    return owner(&f.books[is_ipv6(packet)], destination_of(packet))


cdef void queue_upcall(Forwarder *f, Upcall upcall, const uint8_t *message) noexcept nogil:
    """Append a sample or a message to the upcall buffer. If it does not fit, drop and count it."""
    cdef int size = upcall.size if upcall.is_message else 0
    if f.upcall_bytes + sizeof(Upcall) + size > UPCALL_BYTES:
        f.router.counters.upcall_overflows += 1
        return
    memcpy(f.upcalls + f.upcall_bytes, &upcall, sizeof(Upcall))
    if message != NULL:
        memcpy(f.upcalls + f.upcall_bytes + sizeof(Upcall), message, size)
    f.upcall_bytes += sizeof(Upcall) + size


cdef int host_link(const Forwarder *f, const uint8_t *packet) noexcept nogil:
    """The index of the link to the host that a packet is for, or -1."""
    cdef Address wanted = destination_of(packet), found
    for index in range(f.router.port_count, f.router.link_count):
        found = f.links[index].addresses[is_ipv6(packet)]
        if found.low == wanted.low and found.high == wanted.high:
            return index
    return -1
