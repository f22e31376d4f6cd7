# Emulates links as router.forwarding.delay_line does, and keeps packets in a heap until they are due.

cdef struct DelayLine:
    double delay_s, least_delay_s, jitter_s, loss, loss_burst, byte_s, max_lead_s, queue_s
    double free_s, last_due_s, held_s, busy_until_s
    bint after_loss
    Steps trace  # it has no steps unless the link follows one

cdef enum:
    FROM_PORT, FROM_HOST, TO_HOST, FOR_CONTROL, END_OF_WAIT
cdef enum:
    MAX_WAITING_BYTES = 256_000_000

cdef struct Item:  # a packet that waits, and the step that it takes when it is due
    double due_s
    uint64_t order
    int step, link, size
    Header header
    uint8_t *bytes

cdef Header NO_HEADER  # all zero

cdef struct Heap:
    Item *items
    size_t count, room, waiting_bytes
    uint64_t order


cdef DelayLine make_line(wire, list kept) except *:
    """The line points into its trace, which is added to `kept` so that the caller can keep it alive."""
    cdef DelayLine line
    memset(&line, 0, sizeof(line))
    line.delay_s, line.jitter_s, line.loss, line.loss_burst = wire.delay_s, wire.jitter_s, wire.loss, wire.loss_burst
    line.byte_s, line.max_lead_s, line.queue_s = 8 / wire.rate_bps if wire.rate_bps else 0, wire.burst_s, wire.queue_s
    line.least_delay_s = fmax(0, line.delay_s - line.jitter_s)
    if wire.trace and wire.trace_start_s is not None:
        following = wire.trace.steps
        kept.append(following)
        line.trace = steps_of(following, wire.trace_start_s)
        line.least_delay_s = fmax(0, following.least.get("delay_s", line.delay_s) - line.jitter_s)
        if line.loss >= 1:  # a blackhole
            line.trace.losses = NULL
    return line


cdef inline void replace_line(DelayLine *line, DelayLine new) noexcept nogil:
    new.free_s, new.last_due_s, new.after_loss = line.free_s, line.last_due_s, line.after_loss
    if new.byte_s == line.byte_s:
        new.held_s, new.busy_until_s = line.held_s, line.busy_until_s
    line[0] = new


cdef inline bint loses(DelayLine *line, Random *random) noexcept nogil:
    cdef double chance = line.loss
    if line.loss_burst and line.loss < 1:
        chance = 1 - 1 / line.loss_burst if line.after_loss else line.loss / (1 - line.loss) / line.loss_burst
    line.after_loss = line.loss > 0 and draw(random) < chance
    return line.after_loss


cdef inline double arrival_at(DelayLine *line, Random *random, double sent_s) noexcept nogil:
    cdef int step
    if line.trace.count:
        step = locate(&line.trace, sent_s - line.trace.start_s)[1]
        if line.trace.delays_s != NULL:
            line.delay_s = line.trace.delays_s[step]
        if line.trace.losses != NULL:
            line.loss = line.trace.losses[step]
    cdef double due_s = sent_s + line.delay_s
    if line.jitter_s:
        due_s += line.jitter_s * (2 * draw(random) - 1)
    line.last_due_s = fmax(due_s, line.last_due_s)
    return line.last_due_s


cdef double due_after_queue(DelayLine *line, Random *random, double left_s, int size, double late_s) noexcept nogil:
    if line.trace.rates_bps != NULL:
        line.free_s = finish_s(&line.trace, fmax(left_s - late_s, line.free_s), size)
    else:
        line.free_s = fmax(left_s - late_s, fmin(line.free_s, left_s + line.max_lead_s)) + size * line.byte_s
    return arrival_at(line, random, line.free_s)


cdef double due_before_queue(DelayLine *line, Random *random, double ready_s, int size) noexcept nogil:
    if line.trace.rates_bps != NULL:
        return arrival_at(line, random, finish_s(&line.trace, ready_s, size))
    line.held_s = fmax(size * line.byte_s, line.held_s - fmax(0, ready_s - line.busy_until_s))
    cdef double start_s = fmax(ready_s, line.busy_until_s)
    line.busy_until_s = fmin(start_s, ready_s + line.queue_s) + size * line.byte_s
    return arrival_at(line, random, fmin(start_s, ready_s + line.max_lead_s) + line.held_s)


cdef inline bint before(const Item *a, const Item *b) noexcept nogil:
    return a.due_s < b.due_s or (a.due_s == b.due_s and a.order < b.order)


cdef inline double next_due_s(const Heap *heap) noexcept nogil:
    return heap.items[0].due_s if heap.count else INFINITY


cdef bint push(Heap *heap, Item item) noexcept nogil:
    """Keep an item with a copy of its bytes. False if there is no memory for it."""
    cdef size_t at = heap.count
    cdef void *block
    if heap.waiting_bytes > MAX_WAITING_BYTES:
        return False
    if heap.count == heap.room:
        block = realloc(heap.items, (2 * heap.room + 64) * sizeof(Item))
        if block == NULL:
            return False
        heap.items, heap.room = <Item *>block, 2 * heap.room + 64
    block = malloc(item.size or 1)
    if block == NULL:
        return False
    item.bytes, item.order = <uint8_t *>memcpy(block, item.bytes, item.size), heap.order
    heap.order += 1
    heap.count += 1
    heap.waiting_bytes += item.size + sizeof(Item)
    while at and before(&item, &heap.items[(at - 1) // 2]):
        heap.items[at] = heap.items[(at - 1) // 2]
        at = (at - 1) // 2
    heap.items[at] = item
    return True


cdef Item pop(Heap *heap) noexcept nogil:
    """The caller frees its bytes."""
    cdef Item first = heap.items[0], last = heap.items[heap.count - 1]
    cdef size_t at = 0, child = 1
    heap.count -= 1
    heap.waiting_bytes -= first.size + sizeof(Item)
    while child < heap.count:
        child += child + 1 < heap.count and before(&heap.items[child + 1], &heap.items[child])
        if not before(&heap.items[child], &last):
            break
        heap.items[at] = heap.items[child]
        at, child = child, 2 * child + 1
    heap.items[at] = last
    return first
