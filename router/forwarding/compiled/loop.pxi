# The forwarding thread. At the papers' loads, waking up costs more than forwarding, so it wakes as seldom as it can.

cdef double MAX_DEAF_S = 0.005  # the sockets' buffers must hold what arrives meanwhile
cdef double MIN_SLEEP_S = 0.0001  # under load, it lets work gather for this long
cdef double COLD_S = 0.004  # after a sleep this long, waking is slow, so the timer is set ahead
cdef double LEAD_S = 0.0001


cdef void release_due(Forwarder *f) noexcept nogil:
    cdef Item item
    cdef double now_s = clock_s(CLOCK_MONOTONIC)
    while next_due_s(&f.heap) <= now_s:
        item = pop(&f.heap)
        take_step(f, &item)
        free(item.bytes)


cdef bint work(Forwarder *f, bint tun_is_ready) noexcept nogil:
    """One round, under the lock. Tells whether more may be waiting."""
    cdef epoll_event events[32]
    cdef uint64_t one = 1
    cdef bint more = False
    release_due(f)
    for event in range(epoll_wait(f.epoll_fd, events, 32, 0)):
        for index in range(f.link_count):
            if f.links[index].fd == events[event].data.fd:
                more |= read_link(f, index, events[event].events & EPOLLERR)
    if tun_is_ready:
        more |= read_tun(f)
    release_due(f)
    flush_bundle(f)
    flush_train(f)
    if f.upcall_bytes and not f.upcalls_announced:
        f.upcalls_announced = write(f.upcall_fd, &one, 8) == 8
    return more


cdef double least_delay_s(const Forwarder *f) noexcept nogil:
    cdef double least_s = MAX_DEAF_S
    for index in range(f.link_count):
        least_s = fmin(least_s, f.links[index].incoming.delay_s)
    return least_s


cdef int sleep_until(pollfd *fds, int count, double time_s) noexcept nogil:
    """How many descriptors ended it."""
    cdef double wait_s = fmin(3600, fmax(0, time_s - clock_s(CLOCK_MONOTONIC)))
    cdef timespec timeout = timespec(<long>wait_s, <long>((wait_s - <long>wait_s) * 1e9))
    return ppoll(fds, count, &timeout, NULL)


cdef void run(Forwarder *f) noexcept nogil:
    cdef pollfd fds[3]
    cdef double due_s, deaf_until_s, lead_s, woke_s = 0
    cdef int hurried = 0
    cdef bint more
    fds[0], fds[1] = pollfd(f.wake_fd, POLLIN, 0), pollfd(f.tun_fd, POLLIN, POLLIN)
    fds[2] = pollfd(f.epoll_fd, POLLIN, 0)
    prctl(PR_SET_TIMERSLACK, 1)
    while not fds[0].revents and not f.failure:
        pthread_mutex_lock(&f.lock)
        deaf_until_s = clock_s(CLOCK_MONOTONIC) + least_delay_s(f)
        more, due_s = work(f, fds[1].revents), next_due_s(&f.heap)
        pthread_mutex_unlock(&f.lock)
        if more:
            due_s = 0
        elif hurried > 8:
            sleep_until(NULL, 0, woke_s + MIN_SLEEP_S)
        # Nothing that arrives from now on is due before `deaf_until_s`, and its timestamp keeps. So if the
        # timer will end the sleep by then anyway, the links need not.
        lead_s = LEAD_S if due_s - woke_s > COLD_S else 0
        if not sleep_until(fds, 2 if due_s < deaf_until_s else 3, due_s - lead_s) and lead_s and due_s < INFINITY:
            while due_s - LEAD_S <= clock_s(CLOCK_MONOTONIC) < due_s:
                pass
        due_s, woke_s = woke_s, clock_s(CLOCK_MONOTONIC)
        hurried = min(hurried + 1, 16) if woke_s - due_s < 1.5 * MIN_SLEEP_S else 0
