/* A sieve for pairs of near points, in single precision: twice the lanes, and by way of dot
   products one multiply-add a variable. A radius that their cancellation would drown takes
   differences instead. The caller settles the pairs that rounding leaves open. */
#ifndef FASTEVO_SIEVE_H
#define FASTEVO_SIEVE_H

#include "simd.h"

enum {
    BLOCK = 2 * LANES, /* the points in a vector */
    GROUP = 8,         /* the points that meet a block together, to hide the latency of the sums */
};

typedef float singles __attribute__((vector_size(8 * LANES), aligned(4)));
#define EACH_OTHER(k) _Pragma("GCC unroll 8") for (int k = 0; k < GROUP; k++)

/* The points, a column each. Columns from the last point on have room for a block or a group. */
typedef struct {
    ptrdiff_t dim, stride;
    float *x;        /* dim rows of coordinates, `stride` apart */
    float *half;     /* by products, half of each squared length; otherwise 0 */
    float *score;
    float maybe;     /* the squared distance below which a pair may be near, */
    float surely;    /* and below which it is */
    int by_products; /* which halves those two */
} Sieve;

INLINE singles load_singles(const float *p) { return *(const singles *)p; }

INLINE void store_singles(float *p, vec v) {
    typedef float narrow __attribute__((vector_size(4 * LANES), aligned(4)));
    *(narrow *)p = __builtin_convertvector(v, narrow);
}

/* A bit for each lane where a < b, or with `or_equal` a <= b. */
INLINE unsigned lanes_below(singles a, singles b, int or_equal) {
#if LANES == 8
    return or_equal ? _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ) : _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
#elif defined(X86)
    return X86(movemask_ps)((singles)(or_equal ? a <= b : a < b));
#else
    unsigned bits = 0;
    for (int k = 0; k < BLOCK; k++) bits |= (unsigned)(or_equal ? a[k] <= b[k] : a[k] < b[k]) << k;
    return bits;
#endif
}

/* Lets the GROUP points from `other` on meet those of the block at `first` that have a bit in
   `alive`, and clears the bits of those that a better one is surely near. Returns whether any
   pair is left open, and if so lists in `open` each one's open lanes. */
INLINE int meet(const Sieve *sieve, ptrdiff_t first, ptrdiff_t other, unsigned *alive,
                unsigned *open) {
    const singles zero = {0}, half = load_singles(sieve->half + first);
    const singles maybe = sieve->maybe - half, surely = sieve->surely - half;
    const float *own = sieve->x + first, *others = sieve->x + other;
    singles gap[GROUP]; /* |a - b|², or by products |b|² / 2 - a·b: half of that, less `half` */
    EACH_OTHER(k) gap[k] = (sieve->half + other)[k] - zero;
    if (sieve->by_products) {
        for (ptrdiff_t j = 0; j < sieve->dim; j++, own += sieve->stride, others += sieve->stride) {
            singles block = load_singles(own);
            EACH_OTHER(k) gap[k] -= block * others[k];
        }
    } else {
        for (ptrdiff_t j = 0; j < sieve->dim; j++, own += sieve->stride, others += sieve->stride) {
            singles block = load_singles(own);
            EACH_OTHER(k) gap[k] += (block - others[k]) * (block - others[k]);
        }
    }
#ifdef X86
    singles least[2] = {maybe, maybe};
    EACH_OTHER(k) least[k & 1] = X86(min_ps)(gap[k], least[k & 1]);
    if (!(lanes_below(X86(min_ps)(least[0], least[1]), maybe, 0) & *alive)) return 0;
#endif
    const singles score = load_singles(sieve->score + first);
    unsigned left = *alive, any = 0;
    EACH_OTHER(k) {
        singles theirs = (sieve->score + other)[k] - zero;
        size_t lane = other + k - first;
        open[k] = lanes_below(gap[k], maybe, 0) & lanes_below(theirs, score, 1)
                  & ~((unsigned)(lane < BLOCK) << lane % BLOCK);
        left &= ~(lanes_below(gap[k], surely, 0) & lanes_below(theirs, score, 0));
        any |= open[k];
    }
    *alive = left;
    return (any & left) != 0;
}

#endif
