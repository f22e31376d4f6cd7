# Runs the forwarding thread. At light loads waking up costs more than forwarding, so it wakes as seldom as it can:
#
# - While a timer is due soon anyway, an arriving packet does not wake the thread. The kernel timestamps the packet, so
#   it can be read later without changing its delay. The links are then read once in the shortest link delay.
# - A packet in transit may wait `slack_s` for a wake-up that is needed anyway. The next router takes that time off
#   the next link's delay.
# - Under heavy load the thread sleeps for a moment between rounds, so that each round handles a batch.

cdef double MAX_READ_INTERVAL_S = 0.005  # the sockets' buffers must hold what arrives meanwhile
cdef double MIN_SLEEP_S = 0.0001
cdef double LONG_SLEEP_S = 0.004  # after a sleep this long, waking is slow, so the timer is set ahead
cdef double LEAD_S = 0.0001


cdef void release_due(Forwarder *f) noexcept nogil:
    cdef Item item
    cdef double now_s = clock_s(CLOCK_MONOTONIC)
    while next_due_s(&f.heap) <= now_s:
        item = pop(&f.heap)
        take_step(f, &item)
        free(item.bytes)


cdef double deadline_s(const Forwarder *f, size_t at, double best_s) noexcept nogil:
    """The earliest time by which something at or below a place in the heap must be released."""
    if at >= f.heap.count or f.heap.items[at].due_s >= best_s:
        return best_s
    best_s = fmin(best_s, f.heap.items[at].due_s + slack_of(f, &f.heap.items[at]))
    return deadline_s(f, 2 * at + 2, deadline_s(f, 2 * at + 1, best_s))


cdef bint read_links(Forwarder *f) noexcept nogil:
    cdef epoll_event events[32]
    cdef int count = epoll_wait(f.epoll_fd, events, 32, 0)
    cdef bint more = count == 32
    for event in range(count):
        for index in range(f.router.link_count):
            if f.links[index].fd == events[event].data.fd:
                more |= read_link(f, index, events[event].events & EPOLLERR)
    return more


cdef bint run_round(Forwarder *f, bint tun, double woke_s) noexcept nogil:
    """Read, forward and send what is due, under the lock. Tell whether more input may be waiting."""
    cdef uint64_t one = 1
    cdef bint more = read_links(f)
    release_due(f)
    if tun:
        more |= read_tun(f, woke_s)
    flush_batch(f)
    flush_joined(f)
    if f.upcall_bytes and not f.upcalls_announced:
        f.upcalls_announced = write(f.upcall_fd, &one, 8) == 8
    return more


cdef double least_delay_s(const Forwarder *f) noexcept nogil:
    cdef double least_s = MAX_READ_INTERVAL_S
    for index in range(f.router.link_count):
        least_s = fmin(least_s, f.links[index].incoming.least_delay_s)
    return least_s


cdef int sleep_until(pollfd *fds, int count, double time_s) noexcept nogil:
    """Sleep until the time comes or a descriptor is readable, and return how many are."""
    cdef double wait_s = fmin(3600, fmax(0, time_s - clock_s(CLOCK_MONOTONIC)))
    cdef timespec timeout = timespec(<long>wait_s, <long>((wait_s - <long>wait_s) * 1e9))
    return ppoll(fds, count, &timeout, NULL)


cdef void run(Forwarder *f) noexcept nogil:
    cdef pollfd fds[3]
    cdef double wake_s, read_interval_s, lead_s, earlier_s, woke_s = clock_s(CLOCK_MONOTONIC)
    cdef int short_sleeps = 0
    cdef bint more, reads_on_timer, wakes_only_to_read
    fds[0], fds[1] = pollfd(f.wake_fd, POLLIN, 0), pollfd(f.tun_fd, POLLIN, POLLIN)
    fds[2] = pollfd(f.epoll_fd, POLLIN, 0)
    prctl(PR_SET_TIMERSLACK, 1)
    while not fds[0].revents and not f.failure:
        pthread_mutex_lock(&f.lock)
        more = run_round(f, fds[1].revents, woke_s)
        wake_s, read_interval_s = deadline_s(f, 0, INFINITY), least_delay_s(f)
        pthread_mutex_unlock(&f.lock)
        reads_on_timer = read_interval_s and wake_s < woke_s + 2 * read_interval_s
        if more:
            wake_s = 0
        elif short_sleeps > 8:
            sleep_until(NULL, 0, woke_s + MIN_SLEEP_S)
        wakes_only_to_read = reads_on_timer and wake_s > woke_s + read_interval_s
        lead_s = LEAD_S if wake_s - woke_s > LONG_SLEEP_S and not wakes_only_to_read else 0
        if reads_on_timer:
            wake_s = fmin(wake_s, woke_s + read_interval_s)
        if not sleep_until(fds, 2 if reads_on_timer else 3, wake_s - lead_s):
            while wake_s - lead_s <= clock_s(CLOCK_MONOTONIC) < wake_s:
                pass
        earlier_s, woke_s = woke_s, clock_s(CLOCK_MONOTONIC)
        short_sleeps = min(short_sleeps + 1, 16) if woke_s - earlier_s < 1.5 * MIN_SLEEP_S else 0
