# The monotonic clock, in seconds.

cdef extern from * nogil:
    """
    #include <time.h>

    static inline double read_clock(clockid_t clock) {
        struct timespec now;
        clock_gettime(clock, &now);
        return now.tv_sec + 1e-9 * now.tv_nsec;
    }

    static inline double clock_now(void) { return read_clock(CLOCK_MONOTONIC); }

    static inline int expired(double deadline) {
    #ifdef CLOCK_MONOTONIC_COARSE
        /* Several times cheaper to read, and at most one 10 ms tick behind. */
        if (read_clock(CLOCK_MONOTONIC_COARSE) + 0.012 < deadline) return 0;
    #endif
        return clock_now() >= deadline;
    }
    """
    double now "clock_now"()
    int expired(double deadline) noexcept
