# Splits and joins TCP segments for the TUN device's offloads (TSO and GRO), which move up to 64 kB of a stream at once.
# They save system calls and nothing else: in between, every packet is routed, counted and queued alone.

cdef struct VirtioHeader:  # it starts each read and write
    uint8_t needs_checksum, gso_type
    uint16_t header_size, segment_size, checksum_start, checksum_offset

cdef enum:
    VIRTIO = 10
    GSO_TCPV4 = 1
    GSO_TCPV6 = 4
    FIN = 0x01
    PSH = 0x08
    ACK = 0x10
    CWR = 0x80

cdef struct JoinedSegments:  # consecutive segments of one connection, joined for one write
    int count, size, headers, segment_size
    uint8_t bytes[BUFFER]  # a VirtioHeader, then the packet


cdef inline int gso_type(const uint8_t *packet) noexcept nogil:
    return GSO_TCPV6 if is_ipv6(packet) else GSO_TCPV4


cdef inline int plain_header(const uint8_t *packet) noexcept nogil:
    """The size of the IP header, without options or extension headers."""
    return IPV6_HEADER if is_ipv6(packet) else 20


cdef inline uint64_t pseudo_header(const uint8_t *packet, int tcp_size) noexcept nogil:
    return ones_sum(packet + 8, 32, 6 + tcp_size) if is_ipv6(packet) else ones_sum(packet + 12, 8, 6 + tcp_size)


cdef inline void set_length(uint8_t *packet, int size) noexcept nogil:
    if is_ipv6(packet):
        write_be(packet + 4, 2, size - IPV6_HEADER)
    else:
        write_be(packet + 2, 2, size)
        set_checksum(packet + 10, packet, ipv4_header(packet), 0)


cdef int tcp_headers(const uint8_t *packet, int size) noexcept nogil:
    """The size of the IP and TCP headers of a valid packet. 0 unless it is a whole TCP segment with data."""
    cdef UpperLayer upper = upper_layer(packet)
    cdef int start = upper.start, end
    if upper.protocol != 6 or size < start + 20:
        return 0
    end = start + (packet[start + 12] >> 4) * 4
    return end if start + 20 <= end < size else 0


cdef bint finish_checksum(uint8_t *packet, int size, const VirtioHeader *virtio) noexcept nogil:
    """Complete an offloaded checksum, whose field holds the pseudo-header's sum. 0 is sent as 0xFFFF (RFC 768)."""
    cdef int start = virtio.checksum_start, field = start + virtio.checksum_offset
    if start < (IPV6_HEADER if is_ipv6(packet) else ipv4_header(packet)) or field + 2 > size:
        return False
    write_be(packet + field, 2, <uint16_t>~ones_sum(packet + start, size - start, 0) or 0xFFFF)
    return True


cdef int cut_segment(uint8_t *out, const uint8_t *whole, int size, int headers, int step, int index) noexcept nogil:
    """Write the segment at an index of a long packet, and give its size."""
    cdef int offset = index * step, data = min(step, size - headers - offset), start = upper_layer(whole).start
    cdef int tcp_size = headers + data - start
    cdef uint64_t pseudo_sum = pseudo_header(whole, tcp_size)
    cdef uint8_t *tcp = out + start
    if is_ipv6(whole) and start > IPV6_HEADER:
        # A routing header changes the destination that is summed. The kernel's own sum needs only the new length.
        pseudo_sum = read_be(whole + start + 16, 2) + 0xFFFF - (size - start) + tcp_size
    memcpy(out, whole, headers)
    memcpy(out + headers, whole + headers + offset, data)
    if not is_ipv6(whole):
        write_be(out + 4, 2, read_be(whole + 4, 2) + index)
    set_length(out, headers + data)
    write_be(tcp + 4, 4, read_be(tcp + 4, 4) + offset)
    if headers + offset + data < size:
        tcp[13] &= ~(FIN | PSH)
    if index:
        tcp[13] &= ~CWR
    set_checksum(tcp + 16, tcp, tcp_size, pseudo_sum)
    return headers + data


cdef int joinable_headers(const uint8_t *packet, int size) noexcept nogil:
    """As `tcp_headers`, but only for plain data with right checksums: the kernel does not check joined segments."""
    cdef int headers = tcp_headers(packet, size), start = plain_header(packet)
    if not headers or upper_layer(packet).start != start or packet[start + 13] & ~PSH != ACK:
        return 0
    if not is_ipv6(packet) and ones_sum(packet, 20, 0) != 0xFFFF:
        return 0
    return headers if ones_sum(packet + start, size - start, pseudo_header(packet, size - start)) == 0xFFFF else 0


cdef inline bint has_same_ip_header(const uint8_t *one, const uint8_t *other) noexcept nogil:
    """Compare all but the length, and IPv4's identification and checksum."""
    if is_ipv6(one):
        return not memcmp(one, other, 4) and not memcmp(one + 6, other + 6, 34)
    return not memcmp(one, other, 2) and not memcmp(one + 6, other + 6, 4) and not memcmp(one + 12, other + 12, 8)


cdef bint continues(const JoinedSegments *joined, const uint8_t *packet, int size, int headers) noexcept nogil:
    cdef const uint8_t *first = joined.bytes + VIRTIO
    cdef int carried = joined.size - headers, tcp = plain_header(packet)
    return (
        headers == joined.headers
        and size - headers <= joined.segment_size
        and carried == joined.count * joined.segment_size
        and joined.size + size - headers <= 0xFFFF
        and has_same_ip_header(first, packet)
        and not first[tcp + 13] & PSH
        and not memcmp(first + tcp, packet + tcp, 4)  # ports
        and <uint32_t>(read_32(first + tcp + 4) + carried) == read_32(packet + tcp + 4)
        and not memcmp(first + tcp + 8, packet + tcp + 8, 4)  # acknowledgement
        and not memcmp(first + tcp + 14, packet + tcp + 14, 2)  # window
        and not memcmp(first + tcp + 20, packet + tcp + 20, headers - tcp - 20)  # options
    )


cdef void join(JoinedSegments *joined, const uint8_t *packet, int size, int headers) noexcept nogil:
    if not joined.count:
        memcpy(joined.bytes + VIRTIO, packet, size)
        joined.size, joined.headers, joined.segment_size = size, headers, size - headers
    else:
        memcpy(joined.bytes + VIRTIO + joined.size, packet + headers, size - headers)
        joined.size += size - headers
        joined.bytes[VIRTIO + plain_header(packet) + 13] |= packet[plain_header(packet) + 13]
    joined.count += 1


cdef void finish_joined(JoinedSegments *joined) noexcept nogil:
    cdef uint8_t *packet = joined.bytes + VIRTIO
    cdef VirtioHeader virtio = VirtioHeader(0, 0, 0, 0, 0, 0)
    cdef int tcp = plain_header(packet)
    if joined.count > 1:
        virtio = VirtioHeader(1, gso_type(packet), joined.headers, joined.segment_size, tcp, 16)
        set_length(packet, joined.size)
        write_be(packet + tcp + 16, 2, pseudo_header(packet, joined.size - tcp))
    memcpy(joined.bytes, &virtio, VIRTIO)
