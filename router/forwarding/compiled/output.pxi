# Sends packets: to a port, alone or in a UDP GSO batch; to a host; or to the TUN device, alone or joined with others.

cdef int send_parts(int fd, iovec *parts, int count, int segment_size, void *name, int name_size) noexcept nogil:
    """Send one datagram or GSO batch. Return 0, or the errno that tells why it was dropped."""
    cdef uint64_t control[4]
    cdef uint16_t segment = segment_size
    cdef msghdr message
    cdef cmsghdr *option
    memset(&message, 0, sizeof(message))
    message.msg_iov, message.msg_iovlen = parts, count
    message.msg_name, message.msg_namelen = name, name_size
    if segment_size:
        memset(control, 0, sizeof(control))
        message.msg_control, message.msg_controllen = control, CMSG_SPACE(2)
        option = CMSG_FIRSTHDR(&message)
        option.cmsg_level, option.cmsg_type, option.cmsg_len = SOL_UDP, UDP_SEGMENT, CMSG_LEN(2)
        memcpy(CMSG_DATA(option), &segment, 2)
    # A refusal is about an earlier datagram: this one has not been tried.
    if sendmsg(fd, &message, 0) >= 0 or (errno == ECONNREFUSED and sendmsg(fd, &message, 0) >= 0):
        return 0
    return errno


cdef int refusal_of(int error) noexcept nogil:
    """The reason for a drop that a send's errno stands for."""
    if error in (EAGAIN, ENOMEM):
        return OVERLOAD
    return NOT_REFUSED if not error else QUEUE if error == ENOBUFS else TOO_BIG if error == EMSGSIZE else LINK


cdef void flush_batch(Forwarder *f) noexcept nogil:
    cdef GsoBatch *batch = &f.batch
    cdef Link *port = &f.links[batch.port]
    cdef iovec part = span(batch.bytes, batch.size)
    cdef int error = 0, step = batch.segment_size
    cdef bint one_by_one = batch.count < 2
    if not one_by_one:
        error = send_parts(port.fd, &part, 1, step, NULL, 0)
        one_by_one = error in (EINVAL, EMSGSIZE, EIO)  # the wire's MTU is too small, or the device cannot
        if one_by_one:
            port.max_batched = 0 if error == EIO else step - 1
        elif not error:
            f.router.links[batch.port].bundled += batch.count - 1
    for index in range(batch.count):
        part = span(batch.bytes + index * step, min(step, batch.size - index * step))
        if one_by_one:
            error = send_parts(port.fd, &part, 1, 0, NULL, 0)
        count_sent(f.router, batch.port, batch.protocols[index], part.iov_len - HEADER, refusal_of(error))
    batch.count = batch.size = 0


cdef bint send_to_port(
    Forwarder *f, int port, uint8_t *head, uint8_t *packet, int size, const Trailer *trailer
) noexcept nogil:
    """Send a packet with any piggybacked messages, or add it to the batch. False if it is known to be dropped."""
    cdef GsoBatch *batch = &f.batch
    cdef int error, total = HEADER + size
    cdef iovec parts[3]
    if total <= f.links[port].max_batched and not trailer.size:
        if batch.count and (
            batch.port != port or total > batch.segment_size or batch.size % batch.segment_size
            or batch.count == MAX_SEGMENTS or batch.size + total > MAX_DATAGRAM
        ):
            flush_batch(f)
        if not batch.count:
            batch.port, batch.segment_size = port, total
        memcpy(batch.bytes + batch.size, head, HEADER)
        memcpy(batch.bytes + batch.size + HEADER, packet, size)
        batch.protocols[batch.count] = protocol_class(packet)
        batch.count += 1
        batch.size += total
        return True  # it is counted when the batch is sent
    if batch.port == port:
        flush_batch(f)
    parts[0], parts[1], parts[2] = span(head, HEADER), span(packet, size), span(<void *>trailer.bytes, trailer.size)
    error = EMSGSIZE if size > MAX_PAYLOAD else send_parts(f.links[port].fd, parts, 3, 0, NULL, 0)
    count_sent(f.router, port, protocol_class(packet), size, refusal_of(error))
    return not error


cdef void send_to_host(Forwarder *f, int index, uint8_t *packet, int size) noexcept nogil:
    cdef Link *host = &f.links[index]
    cdef bint lost = loses(&host.outgoing, &f.loss)
    cdef iovec part = span(packet, size)
    cdef int protocol = protocol_class(packet)
    cdef uint8_t *address = &host.link_addresses[lost][0] if host.link_address_size else NULL
    write_be(host.link_addresses[lost] + 2, 2, ETH_P_IPV6 if is_ipv6(packet) else ETH_P_IP)
    cdef int error = send_parts(host.fd, &part, 1, 0, address, host.link_address_size)
    count_sent(f.router, index, protocol, size, refusal_of(error))
    if error:
        host.outgoing.busy_until_s -= size * host.outgoing.byte_s
    else:
        f.router.counters.delivered[protocol] += 1
        if lost:
            count_lost_to_host(f.router, index, protocol)


cdef void flush_joined(Forwarder *f) noexcept nogil:
    cdef JoinedSegments *joined = &f.joined
    cdef int protocol
    if joined.count:
        protocol = protocol_class(joined.bytes + VIRTIO)
        finish_joined(joined)
        if write(f.tun_fd, joined.bytes, VIRTIO + joined.size) < 0:
            f.router.counters.drops[OVERLOAD][protocol] += joined.count
        else:
            f.router.counters.delivered[protocol] += joined.count
        joined.count = 0


cdef void send_to_tun(Forwarder *f, const uint8_t *packet, int size, bint may_join) noexcept nogil:
    """Deliver a packet locally. TCP acknowledges joined segments as one, so a shaped link's are never joined."""
    cdef int headers = joinable_headers(packet, size) if may_join else 0
    if not (headers and f.joined.count and continues(&f.joined, packet, size, headers)):
        flush_joined(f)
    join(&f.joined, packet, size, headers)
    if not headers:
        flush_joined(f)
