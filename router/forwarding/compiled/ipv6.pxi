# Handles the user's IPv6 packet. Each function does what its namesake in router.forwarding.ipv6 does.

cdef enum:
    IPV6_HEADER = 40
    IPV6_MIN_MTU = 1280

cdef enum:  # values of "next header"
    HOP_BY_HOP = 0
    ROUTING = 43
    FRAGMENT = 44
    AUTHENTICATION = 51
    ICMPV6 = 58
    DESTINATION_OPTIONS = 60

cdef struct UpperLayer:
    int protocol, start


cdef UpperLayer ipv6_upper_layer(const uint8_t *packet, bint of_first_fragment) noexcept nogil:
    cdef int protocol = packet[6], start = IPV6_HEADER, end = IPV6_HEADER + read_be(packet + 4, 2), size, flags
    while protocol in (HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION_OPTIONS) and start + 8 <= end:
        if protocol == FRAGMENT:
            flags, size = read_be(packet + start + 2, 2), 8
            if flags & 0xFFF8 or (flags & 1 and not of_first_fragment):
                return UpperLayer(packet[start], end)
        else:
            size = 8 + packet[start + 1] * (4 if protocol == AUTHENTICATION else 8)
        protocol, start = packet[start], start + size
    return UpperLayer(protocol, start)


cdef int ipv6_icmp_error(
    uint8_t *answer, int reason, const uint8_t *offender, int size, const uint8_t *own_address
) noexcept nogil:
    """Write the ICMPv6 error about a packet, and return its size, or 0 where RFC 4443 forbids one."""
    cdef UpperLayer upper = ipv6_upper_layer(offender, True)
    cdef int total = min(48 + size, <int>IPV6_MIN_MTU)
    if offender[24] == 0xFF or offender[8] == 0xFF or (not read_be(offender + 8, 8) and read_be(offender + 16, 8) <= 1):
        return 0
    cdef int kind = offender[upper.start] if upper.start < size else 0
    if upper.protocol == ICMPV6 and (kind < 128 or kind == 137):  # an error, or a redirect
        return 0
    memset(answer, 0, 48)
    answer[0], answer[6], answer[7] = 0x60, ICMPV6, 255
    write_be(answer + 4, 2, total - IPV6_HEADER)
    memcpy(answer + 8, own_address, 16)
    memcpy(answer + 24, offender + 8, 16)
    answer[40] = 2 if reason == TOO_BIG else 3 if reason in (TTL, HOP_LIMIT) else 1
    write_be(answer + 44, 4, MAX_PAYLOAD if reason == TOO_BIG else 0)
    memcpy(answer + 48, offender, total - 48)
    set_checksum(answer + 42, answer + 8, total - 8, ICMPV6 + total - IPV6_HEADER)  # the addresses adjoin the message
    return total
