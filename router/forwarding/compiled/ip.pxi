# Handles what IPv4 and IPv6 packets have in common. Each function does what its namesake in router.forwarding.ip does.

cdef struct Address:  # an IPv4 address fills only the last 32 bits
    uint64_t high, low

cdef struct Prefix:
    Address network
    int router  # -1 for addresses that are never routed

cdef struct PrefixTable:  # the prefixes of one length, in order
    Address mask
    Prefix *prefixes
    int count

cdef struct AddressBook:  # of one version of IP
    PrefixTable tables[129]  # the longest prefixes first
    int count

cdef uint32_t CRC[4][256]  # what a byte adds to a CRC-32, by the number of bytes that follow it


cdef void make_crc_tables() noexcept:
    cdef uint32_t value
    for byte in range(256):
        value = byte
        for following in range(4):
            for _ in range(8):
                value = value >> 1 ^ (<uint32_t>0xEDB88320U if value & 1 else 0)
            CRC[following][byte] = value


make_crc_tables()


cdef inline uint32_t add_to_crc(uint32_t crc, const uint8_t *data, int size) noexcept nogil:
    while size >= 4:
        crc = (
            CRC[3][(crc ^ data[0]) & 0xFF] ^ CRC[2][(crc >> 8 ^ data[1]) & 0xFF]
            ^ CRC[1][(crc >> 16 ^ data[2]) & 0xFF] ^ CRC[0][crc >> 24 ^ data[3]]
        )
        data, size = data + 4, size - 4
    for index in range(size):
        crc = CRC[0][(crc ^ data[index]) & 0xFF] ^ crc >> 8
    return crc


cdef inline bint is_ipv6(const uint8_t *packet) noexcept nogil:
    return packet[0] >> 4 == 6


cdef inline int length_of(const uint8_t *packet) noexcept nogil:
    return IPV6_HEADER + read_be(packet + 4, 2) if is_ipv6(packet) else read_be(packet + 2, 2)


cdef inline bint is_valid(const uint8_t *packet, int size) noexcept nogil:
    if size < 20 or size != length_of(packet):
        return False
    return is_ipv6(packet) or (0x45 <= packet[0] <= 0x4F and ipv4_header(packet) <= size)


cdef inline Address destination_of(const uint8_t *packet) noexcept nogil:
    if is_ipv6(packet):
        return Address(
            read_32(packet + 24) << 32 | read_32(packet + 28), read_32(packet + 32) << 32 | read_32(packet + 36)
        )
    return Address(0, read_32(packet + 16))


cdef inline int ttl_of(const uint8_t *packet) noexcept nogil:
    return packet[7] if is_ipv6(packet) else packet[8]


cdef inline UpperLayer upper_layer(const uint8_t *packet) noexcept nogil:
    """For a fragment of either version, the header's offset is the packet's end."""
    if is_ipv6(packet):
        return UpperLayer(packet[6], IPV6_HEADER) if packet[6] in (6, 17) else ipv6_upper_layer(packet, False)
    return UpperLayer(packet[9], length_of(packet) if packet[6] & 0x3F or packet[7] else ipv4_header(packet))


cdef inline int protocol_class(const uint8_t *packet) noexcept nogil:
    cdef int protocol = upper_layer(packet).protocol
    return TCP if protocol == 6 else UDP if protocol == 17 else OTHER


cdef uint32_t flow_of(const uint8_t *packet, int size) noexcept nogil:
    cdef UpperLayer upper = upper_layer(packet)
    cdef uint32_t crc = ~<uint32_t>upper.protocol
    crc = add_to_crc(crc, packet + 8, 32) if is_ipv6(packet) else add_to_crc(crc, packet + 12, 8)
    if upper.protocol in (6, 17) and upper.start < size:
        crc = add_to_crc(crc, packet + upper.start, min(4, size - upper.start))
    return ~crc


cdef inline void lower_ttl(uint8_t *packet) noexcept nogil:
    if is_ipv6(packet):
        packet[7] -= 1
    else:
        ipv4_lower_ttl(packet)


cdef Address address_from(number) except *:
    return Address(number >> 64, number & 0xFFFFFFFFFFFFFFFF)


cdef fill_book(AddressBook *book, tables):
    """Copy one version's tables from the Python `AddressBook`."""
    cdef PrefixTable *table
    for mask, networks in tables:
        table = &book.tables[book.count]
        table.mask, table.count = address_from(mask), len(networks)
        table.prefixes = <Prefix *>allocate(len(networks), sizeof(Prefix))
        book.count += 1
        for index, (network, router) in enumerate(sorted(networks.items())):
            table.prefixes[index].network = address_from(network)
            table.prefixes[index].router = -1 if router is None else router


cdef int owner(const AddressBook *book, Address address) noexcept nogil:
    """The router with the longest matching prefix, or -1."""
    cdef const PrefixTable *table
    cdef Address wanted, found
    cdef int first, end, middle
    for index in range(book.count):
        table = &book.tables[index]
        wanted, first, end = Address(address.high & table.mask.high, address.low & table.mask.low), 0, table.count
        while first < end:
            middle = (first + end) // 2
            found = table.prefixes[middle].network
            if found.high == wanted.high and found.low == wanted.low:
                return table.prefixes[middle].router
            if found.high < wanted.high or (found.high == wanted.high and found.low < wanted.low):
                first = middle + 1
            else:
                end = middle
    return -1
