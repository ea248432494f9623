/* Computes a gene in each lane of a vector, so that the shape of a tree costs no branch.

   A gene lists its tree breadth first (Karva notation), so a node's arguments follow those of all
   the nodes before it. One pass over the head finds them, and one pass back computes the nodes.
   This is C for the sake of UNROLL: with a constant head, a whole gene stays in registers.
   Loads may run seven bytes past the symbols that they need, and a vector past the values. */
#ifndef FASTEVO_KARVA_H
#define FASTEVO_KARVA_H

#include "elementary.h"

#define UNROLL _Pragma("GCC unroll 13")
#define NOINLINE __attribute__((noinline))

enum { ADD, SUBTRACT, MULTIPLY, DIVIDE, SIN, COS, SQRT, EXP, ABS, LOG };
enum { FIRST_TERMINAL = 16, QUESTION_MARK = 26, HEAD_LIMIT = 32, NODE_LIMIT = 2 * HEAD_LIMIT + 1 };

/* Eight bytes, the first of them lowest. */
INLINE uint64_t eight_octets(const uint8_t *p) {
    uint64_t word;
    memcpy(&word, p, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* From 1 to 64 flags as the low bits of a word. The product gathers a bit from each byte. */
INLINE uint64_t pack_flags(const uint8_t *flags, ptrdiff_t count) {
    uint64_t bits = 0;
    for (ptrdiff_t i = 0; i < count; i += 8)
        bits |= ((eight_octets(flags + i) & 0x0101010101010101u) * 0x0102040810204080u) >> 56 << i;
    return bits & (UINT64_MAX >> (64 - count));
}

INLINE uvec load_octets(uint8_t *const *genes, ptrdiff_t at) {
    uvec words = {0};
    UNROLL EACH_LANE(k) words[k] = eight_octets(genes[k] + at);
    return words;
}

/* A symbol is held as the double 2^52 + symbol, which takes no conversion. */
INLINE vec code(int symbol) { return splat(0x1p52 + symbol); }
INLINE mask is(vec symbols, int symbol) { return equal(symbols, code(symbol)); }

INLINE void read_symbols(uint8_t *const *genes, ptrdiff_t at, int head, vec *symbols) {
    uvec words = {0};
    UNROLL for (int i = 0; i < 2 * head + 1; i++) {
        words = i % 8 ? words >> 8 : load_octets(genes, at + i);
        symbols[i] = as_doubles((words & 255) | as_words(code(0)));
    }
}

/* The entries that the lowest bytes name. The pool has room for 256, of which count matter. */
INLINE vec look_up(const double *pool, int count, uvec words) {
#if LANES == 8
    if (count <= 16) return _mm512_permutex2var_pd(load(pool), (__m512i)words, load(pool + 8));
#endif
    vec values = {0};
    UNROLL EACH_LANE(k) values[k] = pool[words[k] & 255];
    return values;
}

static NOINLINE vec unary(vec symbol, vec a, vec y) {
    mask m;
    if (any_lane(m = is(symbol, SIN))) y = where(m, vsin(where(m, a, splat(0))), y);
    if (any_lane(m = is(symbol, COS))) y = where(m, vcos(where(m, a, splat(0))), y);
    if (any_lane(m = is(symbol, EXP))) y = where(m, vexp(a), y);
    if (any_lane(m = is(symbol, LOG))) y = where(m, vlog(a), y);
    return where(is(symbol, SQRT), vsqrt(a), where(is(symbol, ABS), vabs(a), y));
}

/* nodes holds the terminals' values. Without has_unary, every function takes two arguments. */
INLINE vec compute(const vec *symbols, vec *nodes, int head, int has_unary) {
    vec skipped[HEAD_LIMIT]; /* how many nodes lie between a node and its first argument */
    vec ahead = splat(0);
    UNROLL for (int i = 0; i < head; i++) {
        vec not_binary = where(less(symbols[i], code(FIRST_TERMINAL)), splat(0), splat(-1));
        skipped[i] = ahead;
        ahead += where(less(symbols[i], code(SIN)), splat(1), has_unary ? not_binary : splat(-1));
    }
    UNROLL for (int i = head - 1; i >= 0; i--) {
        vec a = nodes[i + 1], b = nodes[i + 2];
        UNROLL for (int j = 1; j <= i; j++) {
            mask here = equal(skipped[i], splat(j));
            a = where(here, nodes[i + 1 + j], a);
            b = where(here, nodes[i + 2 + j], b);
        }
        mask function = less(symbols[i], code(FIRST_TERMINAL));
        vec y = where(is(symbols[i], ADD), a + b, a - b);
        y = where(is(symbols[i], MULTIPLY), a * b, y);
        y = where(is(symbols[i], DIVIDE), a / b, y);
        if (has_unary && any_lane(function & less(code(DIVIDE), symbols[i])))
            y = unary(symbols[i], a, y);
        nodes[i] = where(function, where(less(vabs(y), splat(INFINITY)), y, a), nodes[i]);
    }
    return nodes[0];
}

/* A tree has head + 1 terminals at most, so its DC domain has an entry for each ? in use. */
INLINE vec normal(uint8_t *const *genes, int head, int has_unary, const double *pool, int count) {
    vec symbols[NODE_LIMIT], nodes[NODE_LIMIT];
    uvec domain[HEAD_LIMIT / 8 + 2] = {{0}}; /* the entries that no ? has taken yet */
    read_symbols(genes, 0, head, symbols);
    for (int k = 0; k <= head / 8; k++) domain[k] = load_octets(genes, 2 * head + 1 + 8 * k);
    UNROLL for (int i = 0; i < 2 * head + 1; i++) {
        mask asks = is(symbols[i], QUESTION_MARK);
        nodes[i] = where(asks, look_up(pool, count, domain[0]), symbols[i] - code(FIRST_TERMINAL));
        for (int k = 0; k <= head / 8; k++) {
            uvec rest = domain[k] >> 8 | domain[k + 1] << 56;
            domain[k] = as_words(where(asks, as_doubles(rest), as_doubles(domain[k])));
        }
    }
    return compute(symbols, nodes, head, has_unary);
}

INLINE vec homeotic(uint8_t *const *genes, ptrdiff_t at, int head, int has_unary,
                    const vec *normal_values, int count) {
    vec symbols[NODE_LIMIT], nodes[NODE_LIMIT], name = code(FIRST_TERMINAL);
    read_symbols(genes, at, head, symbols);
    UNROLL for (int i = 0; i < 2 * head + 1; i++) nodes[i] = normal_values[0];
    for (int k = 1; k < count; k++) {
        name += 1.0;
        UNROLL for (int i = 0; i < 2 * head + 1; i++)
            nodes[i] = where(equal(symbols[i], name), normal_values[k], nodes[i]);
    }
    return compute(symbols, nodes, head, has_unary);
}

/* The two entry points. Each is compiled once more for the paper's head over + - * and /. */

static NOINLINE vec normal_gene(uint8_t *const *genes, int head, int has_unary, const double *pool,
                                int count) {
    if (head == 6 && !has_unary) return normal(genes, 6, 0, pool, count);
    return normal(genes, head, 1, pool, count);
}

static NOINLINE vec homeotic_gene(uint8_t *const *genes, ptrdiff_t at, int head, int has_unary,
                                  const vec *normal_values, int count) {
    if (head == 4 && !has_unary) return homeotic(genes, at, 4, 0, normal_values, count);
    return homeotic(genes, at, head, 1, normal_values, count);
}

/* Each lane's record begins with the values of its count normal genes. */
INLINE void load_normal_values(uint8_t *const *records, int count, vec *out) {
    for (int first = 0; first < count; first += LANES) {
        vec block[LANES];
        UNROLL EACH_LANE(k) block[k] = load((const double *)records[k] + first);
        transpose(block);
        UNROLL EACH_LANE(k) out[first + k] = block[k];
    }
}

/* Writes each lane's value into its record. */
INLINE void store_values(uint8_t *const *records, ptrdiff_t gene, vec values) {
    UNROLL EACH_LANE(k) ((double *)records[k])[gene] = values[k];
}

#endif
