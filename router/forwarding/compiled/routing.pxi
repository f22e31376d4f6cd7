# Drives the steps for real packets. Each function does what its namesake in router.forwarding.python does.
#
# `due_s` is by the machine's clock. The steps' `now_s` is the network's time, which a slowdown makes pass more slowly.

cdef struct Packet:  # an IP packet on its way across the router
    uint8_t *bytes
    int size
    bint from_link, may_join


cdef uint32_t lateness_us(double due_s) noexcept nogil:
    return <uint32_t>fmin(fmax(0, (clock_s(CLOCK_MONOTONIC) - due_s) * 1e6), 0xFFFFFFFFU)


cdef inline double slack_of(const Forwarder *f, const Item *item) noexcept nogil:
    return f.slack_s if item.step == FROM_PORT and item.header.destination != f.router.id else 0


cdef void call_at(Forwarder *f, Item item) noexcept nogil:
    if item.due_s < next_due_s(&f.heap) and item.due_s <= clock_s(CLOCK_MONOTONIC):
        take_step(f, &item)
    elif not push(&f.heap, item):
        f.router.counters.drops[OVERLOAD][OTHER if item.step == FOR_CONTROL else protocol_class(item.bytes)] += 1


cdef void take_step(Forwarder *f, Item *item) noexcept nogil:
    cdef int bits = 0
    cdef uint64_t late_us
    cdef Header *header = &item.header
    if item.step == FOR_CONTROL:
        queue_upcall(f, Upcall(True, item.link, 0, 0, item.size, -1), item.bytes)
    elif item.step == END_OF_WAIT:
        steps.end_wait(f.router, header.source, header.protocol == TCP, header.number, item.due_s / f.slowdown)
    elif item.step == TO_HOST:
        send_to_host(f, item.link, item.bytes, item.size)
    else:
        late_us = lateness_us(item.due_s + slack_of(f, item))
        while late_us >> bits:
            bits += 1
        f.router.counters.lateness[bits] += 1
        if item.step == FROM_HOST:
            enter(f, item.bytes, item.size, item.due_s, True)
        else:
            arrive(f, item)


# Packets go into the steps.

cdef inline void describe(Header *header, Packet *packet) noexcept nogil:
    header.packet, header.size_bytes = packet, packet.size
    header.protocol, header.flow = protocol_class(packet.bytes), flow_of(packet.bytes, packet.size)
    header.is_expired = packet.from_link and ttl_of(packet.bytes) <= 1


cdef void enter(Forwarder *f, uint8_t *content, int size, double due_s, bint from_link) noexcept nogil:
    cdef Packet packet = Packet(content, size, from_link, False)
    cdef Header header = NO_HEADER
    header.source, header.destination = f.router.id, last_router(f, content)
    if header.destination < 0:
        refuse(f, content, size, UNKNOWN_ADDRESS, due_s)
    elif size > MAX_PAYLOAD and (header.destination != f.router.id or host_link(f, content) >= 0):
        enter_oversized(f, content, size, due_s, from_link)
    else:
        describe(&header, &packet)
        steps.enter(f.router, &header, due_s / f.slowdown)


cdef void enter_oversized(Forwarder *f, const uint8_t *packet, int size, double due_s, bint from_link) noexcept nogil:
    cdef uint8_t fragment[MAX_PAYLOAD]
    cdef int data, offset = 0, start = ipv4_header(packet)
    if from_link and ttl_of(packet) <= 1:
        refuse(f, packet, size, TTL, due_s)
    elif is_ipv6(packet) or not may_fragment(packet, size):
        refuse(f, packet, size, TOO_BIG, due_s)
    else:
        f.router.counters.fragmented += 1
        while start + offset < size:
            data = cut_fragment(fragment, packet, size, offset)
            enter(f, fragment, start + data, due_s, from_link)
            offset += data


cdef void arrive(Forwarder *f, Item *item) noexcept nogil:
    cdef Packet packet = Packet(item.bytes, item.size, True, not f.links[item.link].incoming.byte_s)
    cdef double link_s = 0
    if item.header.destination == f.router.id and last_router(f, item.bytes) != f.router.id:
        refuse(f, item.bytes, item.size, UNKNOWN_ADDRESS, item.due_s)
        return
    if f.router.samples_at == AT_ARRIVAL:
        link_s = fmax(0, to_wall_s(&f.clock, item.due_s) - item.header.label / 1e9) / f.slowdown
    describe(&item.header, &packet)
    steps.arrive(f.router, &item.header, item.link, link_s, item.due_s / f.slowdown)


# They come out, through these `Exits`.

cdef int transmit(void *engine, const Header *header, int port, const Trailer *trailer, double now_s) except -1 nogil:
    cdef Forwarder *f = <Forwarder *>engine
    cdef Packet *packet = <Packet *>header.packet
    cdef double due_s = now_s * f.slowdown
    cdef uint64_t label = header.label
    cdef uint8_t head[HEADER]
    if packet.from_link:
        lower_ttl(packet.bytes)
    if header.label_kind == NO_LABEL and f.router.samples_at == AT_ARRIVAL:
        label = <uint64_t>(to_wall_s(&f.clock, due_s) * 1e9)
    head[0], head[1], head[2], head[3] = VERSION, DATA, header.hops, header.label_kind
    write_be(head + 4, 2, header.source)
    write_be(head + 6, 2, header.destination)
    write_be(head + 8, 2, header.number)
    write_be(head + 10, 2, min(lateness_us(due_s), 0xFFFFU))
    write_be(head + 12, 8, label)
    write_be(head + COOKIE_AT, 4, f.links[port].cookie_out)
    memcpy(head + AUTH_AT, trailer.auth, AUTH)
    return send_to_port(f, port, head, packet.bytes, packet.size, trailer)


cdef int deliver(void *engine, void *given, double now_s) except -1 nogil:
    cdef Forwarder *f = <Forwarder *>engine
    cdef Packet *packet = <Packet *>given
    cdef double due_s = now_s * f.slowdown
    cdef int host = host_link(f, packet.bytes)
    if host < 0:
        send_to_tun(f, packet.bytes, packet.size, packet.may_join)
    elif packet.from_link and ttl_of(packet.bytes) <= 1:
        refuse(f, packet.bytes, packet.size, TTL, due_s)
    else:
        if packet.from_link:
            lower_ttl(packet.bytes)
        due_s = due_before_queue(&f.links[host].outgoing, &f.loss, due_s, packet.size)
        call_at(f, Item(due_s, 0, TO_HOST, host, packet.size, NO_HEADER, packet.bytes))
    return 0


cdef int reject(void *engine, const Header *header, int reason, double now_s) except -1 nogil:
    cdef Forwarder *f = <Forwarder *>engine
    refuse(f, (<Packet *>header.packet).bytes, header.size_bytes, reason, now_s * f.slowdown)
    return 0


cdef int sample(void *engine, const Header *header, int port, double link_s) except -1 nogil:
    cdef Upcall upcall = Upcall(False, port, header.source, header.destination, header.size_bytes, link_s)
    queue_upcall(<Forwarder *>engine, upcall, NULL)
    return 0


cdef void *hold(void *engine, const Header *header, double due_s) noexcept nogil:
    """Copy a packet for the reorder buffer, as one block with its bytes, and start its timeout."""
    cdef Forwarder *f = <Forwarder *>engine
    cdef Packet *packet = <Packet *>header.packet
    cdef Packet *copy = <Packet *>malloc(sizeof(Packet) + packet.size)
    if copy == NULL or not push(&f.heap, Item(due_s * f.slowdown, 0, END_OF_WAIT, 0, 0, header[0], packet.bytes)):
        free(copy)
        return NULL
    copy[0] = packet[0]
    copy.bytes = <uint8_t *>memcpy(copy + 1, packet.bytes, packet.size)
    return copy


cdef void refuse(Forwarder *f, const uint8_t *packet, int size, int reason, double due_s) noexcept nogil:
    cdef uint8_t answer[IPV6_MIN_MTU]
    cdef double *bucket = &f.icmp_used_until_s[reason == TOO_BIG]
    cdef double now_s = clock_s(CLOCK_MONOTONIC), used_until_s = bucket[0]
    f.router.counters.drops[reason][protocol_class(packet)] += 1
    if reason != TOO_BIG or is_ipv6(packet):
        used_until_s = fmax(used_until_s, now_s) + f.icmp_gap_s
        if used_until_s > now_s + f.icmp_burst_s:
            return
    if is_ipv6(packet):
        size = ipv6_icmp_error(answer, reason, packet, size, f.address6) if f.has_address6 else 0
    else:
        size = ipv4_icmp_error(answer, reason, packet, size, f.address)
    if size:
        bucket[0] = used_until_s
        f.router.counters.icmp_sent += 1
        enter(f, answer, size, due_s, False)
