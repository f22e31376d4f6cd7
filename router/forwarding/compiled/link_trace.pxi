# Looks up the steps of a link's trace, as router.link_trace does, in the arrays of one of its `Steps`.

from libc.math cimport ceil, floor

cdef double ROUNDING_BITS = 2.0

cdef struct Steps:  # a column that the trace does not have is NULL
    int count
    double start_s  # of the trace, by the monotonic clock
    const double *starts_s
    const double *rates_bps
    const double *bits
    const double *delays_s
    const double *losses


cdef int last_below(const double *values, int count, double value, bint or_equal) noexcept nogil:
    """The last of the rising values that is below this one, or else the first."""
    cdef int low = 1, high = count, middle
    while low < high:
        middle = (low + high) // 2
        if values[middle] < value or (or_equal and values[middle] == value):
            low = middle + 1
        else:
            high = middle
    return low - 1


cdef (double, int, double) locate(const Steps *trace, double time_s) noexcept nogil:
    cdef double period_s = trace.starts_s[trace.count], repetition = floor(time_s / period_s)
    cdef double rest_s = time_s - repetition * period_s
    cdef int step = last_below(trace.starts_s, trace.count, rest_s, True)
    return repetition, step, rest_s - trace.starts_s[step]


cdef double finish_s(const Steps *trace, double at_s, int size) noexcept nogil:
    """When a transmission ends. Both times are by the monotonic clock."""
    cdef double repetition, into_s, bits, end_s, start_s = at_s - trace.start_s, all_bits = trace.bits[trace.count]
    cdef int step
    repetition, step, into_s = locate(trace, start_s)
    bits = repetition * all_bits + trace.bits[step] + into_s * trace.rates_bps[step] + 8 * size
    repetition = ceil((bits - ROUNDING_BITS) / all_bits) - 1
    bits -= repetition * all_bits
    step = last_below(trace.bits, trace.count, bits - ROUNDING_BITS, False)
    end_s = trace.starts_s[step + 1]
    if trace.rates_bps[step]:
        end_s = fmin(end_s, trace.starts_s[step] + (bits - trace.bits[step]) / trace.rates_bps[step])
    return trace.start_s + fmax(start_s, repetition * trace.starts_s[trace.count] + end_s)


cdef double *start_of(column) except? NULL:
    return NULL if column is None else <double *><size_t>column.buffer_info()[0]


cdef Steps steps_of(steps, double start_s) except *:
    """The caller keeps `steps` alive for as long as the result is in use."""
    columns = steps.columns
    return Steps(
        len(steps.starts_s) - 1, start_s, start_of(steps.starts_s), start_of(columns.get("rate_bps")),
        start_of(steps.totals.get("rate_bps")), start_of(columns.get("delay_s")), start_of(columns.get("loss")),
    )
