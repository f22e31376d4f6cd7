# Declares what the forwarder uses of libc and Linux, and the constants of the wire format.

from libc.errno cimport EAGAIN, ECONNREFUSED, EINVAL, EIO, EMSGSIZE, ENOBUFS, ENOMEM, errno
from libc.math cimport INFINITY, fabs, fmax, fmin
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcmp, memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec
from posix.uio cimport iovec
from posix.unistd cimport read, write

cdef extern from "<sys/socket.h>" nogil:
    struct msghdr:
        void *msg_name
        unsigned msg_namelen
        iovec *msg_iov
        size_t msg_iovlen
        void *msg_control
        size_t msg_controllen
    struct mmsghdr:
        msghdr msg_hdr
        unsigned msg_len
    struct cmsghdr:
        size_t cmsg_len
        int cmsg_level, cmsg_type
    enum: SOL_SOCKET, SCM_TIMESTAMPNS, MSG_ERRQUEUE
    ssize_t sendmsg(int, const msghdr *, int)
    ssize_t recvmsg(int, msghdr *, int)
    int recvmmsg(int, mmsghdr *, unsigned, int, timespec *)
    cmsghdr *CMSG_FIRSTHDR(msghdr *)
    cmsghdr *CMSG_NXTHDR(msghdr *, cmsghdr *)
    uint8_t *CMSG_DATA(cmsghdr *)
    size_t CMSG_LEN(size_t)
    size_t CMSG_SPACE(size_t)

cdef extern from "<poll.h>" nogil:
    struct pollfd:
        int fd
        short events, revents
    enum: POLLIN, POLLERR
    int ppoll(pollfd *, unsigned long, const timespec *, const void *)

cdef extern from "<sys/epoll.h>" nogil:
    union epoll_data:
        int fd
    struct epoll_event:
        uint32_t events
        epoll_data data
    enum: EPOLLERR
    int epoll_wait(int, epoll_event *, int, int)

cdef extern from "<sys/prctl.h>" nogil:
    enum: PR_SET_TIMERSLACK
    int prctl(int, unsigned long)

cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_mutex_t:
        pass
    int pthread_mutex_init(pthread_mutex_t *, const void *)
    int pthread_mutex_lock(pthread_mutex_t *)
    int pthread_mutex_unlock(pthread_mutex_t *)

cdef enum:  # router.wire
    VERSION = 2
    HEADER = 36
    COOKIE_AT = 20
    AUTH_AT = 24
    DATA = 0
    MESSAGE = 2
    MAX_PAYLOAD = 1500

cdef enum:
    ETH_P_IP = 0x0800
    ETH_P_IPV6 = 0x86DD
    SOL_UDP = 17
    UDP_SEGMENT = 103
    UDP_GRO = 104
    MAX_SEGMENTS = 64
    MAX_DATAGRAM = 65507
    BUFFER = 65600


cdef inline double clock_s(int clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + now.tv_nsec / 1e9


cdef inline iovec span(void *start, size_t size) noexcept nogil:
    """Make an iovec. Given an array, Cython's own `iovec(...)` would copy from it."""
    return iovec(start, size)


cdef inline uint64_t read_be(const uint8_t *at, int size) noexcept nogil:
    """Read a big-endian number."""
    cdef uint64_t value = 0
    for index in range(size):
        value = value << 8 | at[index]
    return value


cdef inline uint64_t read_32(const uint8_t *at) noexcept nogil:
    """As `read_be` for four bytes, in a form that the compiler turns into one load."""
    return <uint32_t>at[0] << 24 | <uint32_t>at[1] << 16 | <uint32_t>at[2] << 8 | at[3]


cdef inline void write_be(uint8_t *at, int size, uint64_t value) noexcept nogil:
    for index in range(size):
        at[index] = value >> 8 * (size - 1 - index) & 0xFF
