/* Packed bits: reading their fields, and counting them a word or 64 rows at a time. */
#ifndef FASTEVO_BITS_H
#define FASTEVO_BITS_H

#include "simd.h"

INLINE int count_ones(uint64_t x) { return __builtin_popcountll(x); }
INLINE int lowest_one(uint64_t x) { return __builtin_ctzll(x); }

INLINE int any_bit(uvec words) {
#if LANES == 8
    return _mm512_test_epi64_mask((__m512i)words, (__m512i)words) != 0;
#else
    return any_lane((mask)(words != 0));
#endif
}

/* LANES fields of `bits` <= 52 bits from a row of `size` words, the first at bit `start`, a
   multiple of `bits`. Each field is at the bottom of its lane, below leftovers. Fields past the
   row's end are arbitrary. */
INLINE uvec read_fields(const uint64_t *row, ptrdiff_t size, ptrdiff_t start, int bits) {
#if LANES == 8
    if (bits == 16) {
        __mmask8 present = first_lanes(4 * size - (start >> 4));
        const uint16_t *first = (const uint16_t *)row + (start >> 4);
        return (uvec)_mm512_cvtepu16_epi64(_mm_maskz_loadu_epi16(present, first));
    }
    __m512i words = (__m512i)load_n((const double *)row + (start >> 6), size - (start >> 6));
    uvec at = (uvec){0, 1, 2, 3, 4, 5, 6, 7} * (uint64_t)bits + (uint64_t)(start & 63);
    __m512i first = _mm512_permutexvar_epi64((__m512i)(at >> 6), words);
    __m512i second = _mm512_permutexvar_epi64((__m512i)((at >> 6) + 1), words);
    return ((uvec)first >> (at & 63)) | (uvec)_mm512_sllv_epi64(second, (__m512i)(64 - (at & 63)));
#else
    uvec fields = {0};
    _Pragma("GCC unroll 4") EACH_LANE(k) {
        ptrdiff_t at = start + k * bits, byte = at >> 3 < 8 * size - 8 ? at >> 3 : 8 * size - 8;
        uint64_t word;
        memcpy(&word, (const char *)row + byte, 8);
        fields[k] = word >> ((at - 8 * byte) & 63);
    }
    return fields;
#endif
}

/* Hamming distances to 64 rows at once. A plane has a byte for each row: 8 times one of its
   nibbles. The plane's table has 16 lines of 64 bytes: each row's distance to each nibble. */
enum { LINE = 8 / LANES }; /* vectors in 64 bytes */

INLINE void tabulate(const uint8_t *plane, uint64_t *table) {
    const uint64_t each = 0x0101010101010101;
    for (uint64_t nibble = 0; nibble < 16; nibble++) {
        for (int k = 0; k < 8; k += LANES) {
            uvec x = (load_words((const uint64_t *)plane + k) >> 3) ^ (nibble * each);
            x -= (x >> 1) & (5 * each);
            store_words(table + 8 * nibble + k, (x & (3 * each)) + ((x >> 2) & (3 * each)));
        }
    }
}

/* Which of the rows differ from a query in at most `most` bits, as the bits of a word. The query
   is every 64th byte of its own planes. `count` <= 63 planes keep a distance within its byte. */
INLINE uint64_t near_rows(const uint64_t *tables, const uint8_t *query, ptrdiff_t count,
                          uint8_t most) {
    uvec sum[LINE] = {0};
    _Pragma("GCC unroll 8") for (ptrdiff_t p = 0; p < count; p++) {
        const uint64_t *line = tables + 128 * p + query[64 * p];
        _Pragma("GCC unroll 4") for (int k = 0; k < LINE; k++)
            sum[k] += load_words(line + k * LANES);
    }
#if LANES == 8
    return _mm512_cmple_epu8_mask((__m512i)sum[0], _mm512_set1_epi8(most));
#else
    typedef uint8_t bytes __attribute__((vector_size(8 * LANES)));
    uint64_t near = 0;
    _Pragma("GCC unroll 4") for (int k = 0; k < LINE; k++) {
        uvec close = (uvec)((bytes)sum[k] <= most);
        /* The product gathers one bit of each of a word's bytes in its top byte. */
        EACH_LANE(j) near |= ((close[j] & 0x8040201008040201) * 0x0101010101010101 >> 56)
                             << 8 * (k * LANES + j);
    }
    return near;
#endif
}

#endif
