# Reads packets from the links and the TUN device. Only the three `parse_` functions see unchecked bytes.

cdef bint survives_loss(Forwarder *f, int link, const uint8_t *packet) noexcept nogil:
    cdef bint is_lost = loses(&f.links[link].incoming, &f.loss)
    count_received(f.router, link, protocol_class(packet), is_lost)
    return not is_lost


cdef bint is_trailer(const uint8_t *trailer, int size) noexcept nogil:
    cdef int offset = 0
    while offset < size and trailer[offset]:
        offset += 1 + trailer[offset]
    return offset == size <= MAX_TRAILER_BYTES


cdef void parse_from_port(Forwarder *f, int index, uint8_t *datagram, int size, double arrival_s) noexcept nogil:
    cdef Link *port = &f.links[index]
    cdef uint8_t *payload = datagram + HEADER
    cdef uint8_t for_control[HEADER + MAX_TRAILER_BYTES]
    cdef Header header = NO_HEADER
    cdef double due_s
    cdef int length
    if size < HEADER or datagram[0] != VERSION:
        f.router.counters.drops[MALFORMED if size < HEADER else BAD_VERSION][OTHER] += 1
        return
    if read_be(datagram + COOKIE_AT, 4) != port.cookie_in:
        f.router.counters.drops[FOREIGN][OTHER] += 1
        return
    size -= HEADER
    if size > MAX_PAYLOAD + MAX_TRAILER_BYTES:
        f.router.counters.drops[MALFORMED][OTHER] += 1
        return
    header.hops, header.label_kind = datagram[2], datagram[3]
    header.source, header.destination = read_be(datagram + 4, 2), read_be(datagram + 6, 2)
    header.number, header.label = read_be(datagram + 8, 2), read_be(datagram + 12, 8)
    due_s = due_after_queue(&port.incoming, &f.loss, arrival_s, size, read_be(datagram + 10, 2) / 1e6)
    if datagram[1] == MESSAGE:
        if not loses(&port.incoming, &f.loss):
            call_at(f, Item(due_s, 0, FOR_CONTROL, index, HEADER + size, header, datagram))
        return
    length = min(size, length_of(payload)) if size >= 20 else 0
    if not (
        datagram[1] == DATA and header.label_kind <= PAST_WAYPOINT
        and is_router(f.router, header.source) and is_router(f.router, header.destination)
        and is_valid(payload, length) and is_trailer(payload + length, size - length)
    ):
        f.router.counters.drops[MALFORMED][OTHER] += 1
    elif survives_loss(f, index, payload):
        call_at(f, Item(due_s, 0, FROM_PORT, index, length, header, payload))
        if length < size:
            memcpy(for_control, datagram, HEADER)
            memcpy(for_control + HEADER, payload + length, size - length)
            call_at(f, Item(due_s, 0, FOR_CONTROL, index, HEADER + size - length, header, &for_control[0]))


cdef void parse_from_host(Forwarder *f, int index, uint8_t *packet, int size, double arrival_s) noexcept nogil:
    cdef double due_s
    if not is_valid(packet, size):
        f.router.counters.drops[NOT_IPV4][OTHER] += 1
        return
    due_s = due_after_queue(&f.links[index].incoming, &f.loss, arrival_s, size, 0)
    if survives_loss(f, index, packet):
        call_at(f, Item(due_s, 0, FROM_HOST, index, size, NO_HEADER, packet))


cdef void parse_from_tun(Forwarder *f, uint8_t *frame, int size, double now_s) noexcept nogil:
    cdef uint8_t *packet = frame + VIRTIO
    cdef VirtioHeader virtio
    cdef int headers, step
    size -= VIRTIO
    if is_valid(packet, size):
        memcpy(&virtio, frame, VIRTIO)
        if not virtio.gso_type and (not virtio.needs_checksum & 1 or finish_checksum(packet, size, &virtio)):
            f.router.counters.from_tun[protocol_class(packet)] += 1
            enter(f, packet, size, now_s, False)
            return
        headers, step = tcp_headers(packet, size), virtio.segment_size
        if virtio.gso_type == gso_type(packet) and headers and step:
            for index in range((size - headers + step - 1) // step):
                f.router.counters.from_tun[TCP] += 1
                enter(f, f.segment, cut_segment(f.segment, packet, size, headers, step, index), now_s, False)
            return
    f.router.counters.drops[NOT_IPV4][OTHER] += 1


cdef bint read_tun(Forwarder *f, double now_s) noexcept nogil:
    """Read one batch from the TUN device, and tell whether more may be waiting."""
    cdef int size, total = 0
    for _ in range(MAX_SEGMENTS):
        size = read(f.tun_fd, f.buffers[0], BUFFER)
        if size < 0:
            f.failure = f.failure if errno == EAGAIN else errno
            return False
        parse_from_tun(f, f.buffers[0], size, now_s)
        total += size
        if total > 2 * BUFFER:
            break
    return True


cdef bint read_link(Forwarder *f, int index, bint has_errors) noexcept nogil:
    """Read one batch from a link, and tell whether more may be waiting. A GRO batch is split into its datagrams."""
    cdef mmsghdr messages[READ_BATCH]
    cdef iovec parts[READ_BATCH]
    cdef uint64_t controls[READ_BATCH][8]
    cdef cmsghdr *option
    cdef timespec stamp
    cdef double now_s, arrival_s
    cdef int count, size, step, offset
    memset(messages, 0, sizeof(messages))
    if has_errors:  # ICMP errors about earlier sends, which keep the socket readable
        for _ in range(MAX_SEGMENTS):
            if recvmsg(f.links[index].fd, &messages[0].msg_hdr, MSG_ERRQUEUE) < 0:
                break
    for slot in range(READ_BATCH):
        parts[slot] = span(f.buffers[slot], BUFFER - 2 * VIRTIO)
        messages[slot].msg_hdr.msg_iov, messages[slot].msg_hdr.msg_iovlen = &parts[slot], 1
        messages[slot].msg_hdr.msg_control, messages[slot].msg_hdr.msg_controllen = controls[slot], sizeof(controls[0])
    count = recvmmsg(f.links[index].fd, messages, READ_BATCH, 0, NULL)
    now_s = check_clock(&f.clock)
    for slot in range(count):
        size = step = messages[slot].msg_len
        arrival_s, option = now_s, CMSG_FIRSTHDR(&messages[slot].msg_hdr)
        while option != NULL:
            if option.cmsg_level == SOL_SOCKET and option.cmsg_type == SCM_TIMESTAMPNS:
                memcpy(&stamp, CMSG_DATA(option), sizeof(stamp))
                arrival_s = to_monotonic_s(&f.clock, stamp.tv_sec + stamp.tv_nsec / 1e9, now_s)
            elif option.cmsg_level == SOL_UDP and option.cmsg_type == UDP_GRO:
                memcpy(&step, CMSG_DATA(option), sizeof(step))
            option = CMSG_NXTHDR(&messages[slot].msg_hdr, option)
        if index >= f.router.port_count:
            parse_from_host(f, index, f.buffers[slot], size, arrival_s)
            continue
        offset = 0
        while True:
            parse_from_port(f, index, &f.buffers[slot][offset], min(step, size - offset), arrival_s)
            offset += max(1, step)
            if offset >= size:
                break
    return count == READ_BATCH
