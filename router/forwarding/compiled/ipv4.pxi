# Handles the user's IPv4 packet. Each function does what its namesake in router.forwarding.ipv4 does.

cdef enum:  # ICMP errors: the type, then the code
    UNREACHABLE = 0x0300
    FRAGMENTATION_NEEDED = 0x0304
    TIME_EXCEEDED = 0x0B00

cdef enum:
    QUOTED = 128
    DONT_FRAGMENT = 0x4000
    MORE_FRAGMENTS = 0x2000
    OFFSET_MASK = 0x1FFF
    END_OF_OPTIONS = 0
    NO_OPERATION = 1
    COPIED = 0x80


cdef inline int ipv4_header(const uint8_t *packet) noexcept nogil:
    return (packet[0] & 0xF) * 4


cdef inline void ipv4_lower_ttl(uint8_t *packet) noexcept nogil:
    cdef uint32_t total = read_be(packet + 10, 2) + 0x100
    packet[8] -= 1
    write_be(packet + 10, 2, total + (total >= 0xFFFF))


cdef uint16_t ones_sum(const uint8_t *data, int size, uint64_t total) noexcept nogil:
    """The folded sum of 16-bit words, on top of `total`. Summing in the machine's byte order is the same (RFC 1071)."""
    cdef uint64_t native = 0
    cdef uint32_t word = 0
    cdef uint16_t folded
    cdef int index
    for index in range(size // 4):
        memcpy(&word, data + 4 * index, 4)
        native += word
    word = 0
    memcpy(&word, data + size // 4 * 4, size % 4)
    folded = fold(native + word)
    return fold(total + read_be(<uint8_t *>&folded, 2))


cdef inline uint16_t fold(uint64_t total) noexcept nogil:
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total


cdef inline void set_checksum(uint8_t *field, const uint8_t *data, int size, uint64_t total) noexcept nogil:
    write_be(field, 2, 0)
    write_be(field, 2, ~ones_sum(data, size, total))


cdef inline bint may_fragment(const uint8_t *packet, int size) noexcept nogil:
    cdef int flags = read_be(packet + 6, 2)
    return not flags & DONT_FRAGMENT and 8 * (flags & OFFSET_MASK) + size <= 0xFFFF


cdef int cut_fragment(uint8_t *out, const uint8_t *packet, int size, int offset) noexcept nogil:
    """Write the fragment whose data starts at `offset` of the packet's, and return how much data it has."""
    cdef int start = ipv4_header(packet), left = size - start - offset
    cdef int data = min(left, (MAX_PAYLOAD - start) // 8 * 8)
    memcpy(out, packet, start)
    memcpy(out + start, packet + start + offset, data)
    if offset:
        blank_uncopied_options(out, start)
    write_be(out + 2, 2, start + data)
    write_be(out + 6, 2, read_be(packet + 6, 2) + offset // 8 | (MORE_FRAGMENTS if data < left else 0))
    set_checksum(out + 10, out, start, 0)
    return data


cdef void blank_uncopied_options(uint8_t *header, int header_size) noexcept nogil:
    cdef int size, at = 20
    while at + 1 < header_size and header[at] != END_OF_OPTIONS:
        if header[at] == NO_OPERATION:
            at += 1
            continue
        size = header[at + 1]
        if not 2 <= size <= header_size - at:
            return
        if not header[at] & COPIED:
            memset(header + at, NO_OPERATION, size)
        at += size


cdef int ipv4_icmp_error(
    uint8_t *answer, int reason, const uint8_t *offender, int size, const uint8_t *own_address
) noexcept nogil:
    """Write the ICMP error about a packet, and return its size, or 0 where RFC 1812 forbids one."""
    cdef int start = ipv4_header(offender), total = 28 + min(size, <int>QUOTED)
    cdef int kind = TIME_EXCEEDED if reason in (TTL, HOP_LIMIT) else UNREACHABLE
    if offender[6] & 0x1F or offender[7] or offender[16] >= 224 or offender[12] >= 224 or offender[12] in (0, 127):
        return 0
    if offender[9] == 1 and (size <= start or offender[start] in (3, 4, 5, 11, 12)):
        return 0
    memset(answer, 0, 28)
    answer[0], answer[1], answer[8], answer[9] = 0x45, 0xC0, 255, 1
    write_be(answer + 20, 2, FRAGMENTATION_NEEDED if reason == TOO_BIG else kind)
    write_be(answer + 26, 2, MAX_PAYLOAD if reason == TOO_BIG else 0)
    write_be(answer + 2, 2, total)
    memcpy(answer + 12, own_address, 4)
    memcpy(answer + 16, offender + 12, 4)
    memcpy(answer + 28, offender, total - 28)
    set_checksum(answer + 22, answer + 20, total - 20, 0)
    set_checksum(answer + 10, answer, 20, 0)
    return total
