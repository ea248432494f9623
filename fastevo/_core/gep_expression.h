/* Computes a gene in each lane of a vector, so that the shape of a tree costs no branch.

   A gene lists its tree breadth first (Karva notation), so a node's arguments follow those of all
   the nodes before it. One pass over the head finds them, and one pass back computes the nodes.
   This is C for the sake of UNROLL: with a constant head, a whole gene stays in registers.
   Loads may run OVERRUN bytes past the symbols that they need. */
#ifndef FASTEVO_KARVA_H
#define FASTEVO_KARVA_H

#include "elementary.h"

#define UNROLL _Pragma("GCC unroll 13")
#define NOINLINE __attribute__((noinline))

enum { ADD, SUBTRACT, MULTIPLY, DIVIDE, SIN, COS, SQRT, EXP, ABS, LOG };
enum { FIRST_TERMINAL = 16, QUESTION_MARK = 26, HEAD_LIMIT = 32, NODE_LIMIT = 2 * HEAD_LIMIT + 1 };
enum { PAPER_HEAD = 6, PAPER_HOMEOTIC_HEAD = 4, OVERRUN = 8 * LANES + 8 };

/* A terminal has one of the first bits, and any symbol but + - * and / one of the second. */
enum { TERMINAL_BITS = 0xF0, NOT_BINARY_BITS = 0xFC };

/* The symbols of a gene in each lane, eight to a word, with the first of them lowest. */
typedef struct { uvec words[NODE_LIMIT / 8 + 1]; } Genes;

INLINE uvec load_octets(const uint8_t *const *genes, ptrdiff_t at) {
    uvec words = {0};
    UNROLL EACH_LANE(k) {
        uint64_t word;
        memcpy(&word, genes[k] + at, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        word = __builtin_bswap64(word);
#endif
        words[k] = word;
    }
    return words;
}

INLINE void read_genes(const uint8_t *const *starts, int head, Genes *genes) {
    UNROLL for (int k = 0; k <= head / 4; k++) genes->words[k] = load_octets(starts, 8 * k);
}

/* Symbol i is the lowest byte. */
INLINE uvec from(const Genes *genes, int i) { return genes->words[i / 8] >> 8 * (i % 8); }

/* A byte as the double 2^52 + byte, which takes no conversion. */
INLINE vec code(int symbol) { return splat(0x1p52 + symbol); }
INLINE vec lowest(uvec words, uint64_t bits) {
    return as_doubles((words & bits) | as_words(code(0)));
}

INLINE mask has_any(const Genes *genes, int i, uint64_t bits) {
#if LANES == 8
    uvec wanted = splat_words(bits << 8 * (i % 8));
    return _mm512_test_epi64_mask((__m512i)genes->words[i / 8], (__m512i)wanted);
#else
    return less(code(0), lowest(from(genes, i), bits));
#endif
}

#if LANES == 4
/* The entries among eight that the lowest three bits name. AVX2 permutes only halves of doubles. */
INLINE vec look_up_eight(const double *table, uvec words) {
    __m256 left = (__m256)load(table), right = (__m256)load(table + 4);
    vec evens = (vec)_mm256_shuffle_ps(left, right, 0x88);
    vec odds = (vec)_mm256_shuffle_ps(left, right, 0xDD);
    __m256 lows = (__m256)_mm256_permute4x64_pd(evens, 0xD8);
    __m256 highs = (__m256)_mm256_permute4x64_pd(odds, 0xD8);
    return (vec)_mm256_blend_ps(_mm256_permutevar8x32_ps(lows, (__m256i)words),
                                _mm256_permutevar8x32_ps(highs, (__m256i)(words << 32)), 0xAA);
}
#endif

/* The entries that the lowest bytes name, where byte `first`, 0 or 16, names table[0]. Only `count`
   matter, but the table must be readable wherever a byte can point. */
INLINE vec look_up(const double *table, int first, int count, uvec words) {
#if LANES == 8
    if (count <= 16) return _mm512_permutex2var_pd(load(table), (__m512i)words, load(table + 8));
#elif LANES == 4
    if (count <= 8) return look_up_eight(table, words);
    if (count <= 16) /* a mask needs only its highest bit */
        return where(words << 60, look_up_eight(table + 8, words), look_up_eight(table, words));
#endif
    vec values = {0};
    UNROLL EACH_LANE(k) values[k] = table[(ptrdiff_t)(words[k] & 255) - first];
    return values;
}

static NOINLINE vec unary(vec symbol, vec a, vec y) {
    mask m;
    if (any_lane(m = equal(symbol, code(SIN)))) y = where(m, vsin(where(m, a, splat(0))), y);
    if (any_lane(m = equal(symbol, code(COS)))) y = where(m, vcos(where(m, a, splat(0))), y);
    if (any_lane(m = equal(symbol, code(EXP)))) y = where(m, vexp(a), y);
    if (any_lane(m = equal(symbol, code(LOG)))) y = where(m, vlog(a), y);
    y = where(equal(symbol, code(ABS)), vabs(a), y);
    return where(equal(symbol, code(SQRT)), vsqrt(a), y);
}

/* nodes holds the terminals' values. Without has_unary, every function takes two arguments, so a
   first argument's place is odd. */
INLINE vec compute(const Genes *genes, vec *nodes, int head, int has_unary) {
    vec first[HEAD_LIMIT]; /* the place of each node's first argument */
    vec next = splat(1);
    UNROLL for (int i = 0; i < head; i++) {
        first[i] = next;
        vec arity = splat(2);
        if (has_unary) arity = where(has_any(genes, i, NOT_BINARY_BITS), splat(1), arity);
        next = where(has_any(genes, i, TERMINAL_BITS), next, next + arity);
    }
    UNROLL for (int i = head - 1; i >= 0; i--) {
        int step = has_unary ? 1 : 2;
        vec a = nodes[2 * i + 1], b = nodes[2 * i + 2];
        UNROLL for (int j = 2 * i + 1 - step; j > i; j -= step) {
            mask here = equal(first[i], splat(j));
            a = where(here, nodes[j], a);
            b = where(here, nodes[j + 1], b);
        }
        /* Of the codes of + - * and /, one bit means an inverse, and the other a product. */
        mask terminal = has_any(genes, i, TERMINAL_BITS), inverse = has_any(genes, i, SUBTRACT);
        vec y = where(has_any(genes, i, MULTIPLY), where(inverse, a / b, a * b),
                      where(inverse, a - b, a + b));
        if (has_unary && any_lane(~terminal & has_any(genes, i, NOT_BINARY_BITS)))
            y = unary(lowest(from(genes, i), 255), a, y);
        nodes[i] = where(terminal, nodes[i], where(less(vabs(y), splat(INFINITY)), y, a));
    }
    return nodes[0];
}

/* A tree has head + 1 terminals at most, so its DC domain has an entry for each ? in use. */
INLINE vec normal(const uint8_t *const *starts, int head, int has_unary, const double *pool,
                  int count) {
    Genes genes;
    vec nodes[NODE_LIMIT];
    uvec domain[HEAD_LIMIT / 8 + 2] = {{0}}; /* the entries that no ? has taken yet */
    read_genes(starts, head, &genes);
    for (int k = 0; k <= head / 8; k++) domain[k] = load_octets(starts, 2 * head + 1 + 8 * k);
    UNROLL for (int i = 0; i < 2 * head + 1; i++) {
        vec symbol = lowest(from(&genes, i), 255);
        mask asks = equal(symbol, code(QUESTION_MARK));
        nodes[i] = where(asks, look_up(pool, 0, count, domain[0]), symbol - code(FIRST_TERMINAL));
        for (int k = 0; k <= head / 8; k++) {
            uvec rest = domain[k] >> 8 | domain[k + 1] << 56;
            domain[k] = as_words(where(asks, as_doubles(rest), as_doubles(domain[k])));
        }
    }
    return compute(&genes, nodes, head, has_unary);
}

INLINE vec homeotic(const Genes *genes, int head, int has_unary, const double *values, int count) {
    vec nodes[NODE_LIMIT];
    UNROLL for (int i = 0; i < 2 * head + 1; i++)
        nodes[i] = look_up(values, FIRST_TERMINAL, count, from(genes, i));
    return compute(genes, nodes, head, has_unary);
}

/* The two entry points. Each is compiled once more for the paper's sizes over + - * and /. */

/* The normal genes that begin at `starts`, with a pool of `count` constants. */
static NOINLINE vec normal_genes(const uint8_t *const *starts, int head, int has_unary,
                                 const double *pool, int count) {
    if (head == PAPER_HEAD && !has_unary && count <= 16)
        return normal(starts, PAPER_HEAD, 0, pool, 16);
    return normal(starts, head, 1, pool, count);
}

/* One chromosome's `dim` homeotic genes, from the values of its `count` normal genes. */
static NOINLINE void homeotic_genes(const uint8_t *start, ptrdiff_t dim, int head, int has_unary,
                                    const double *values, int count, double *out) {
    Genes genes;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    if (head == PAPER_HOMEOTIC_HEAD && !has_unary && count <= 8) {
        /* Genes of nine bytes: that of lane k begins k bytes into the k-th word. */
        uvec shift = {0}, low, high;
        EACH_LANE(k) shift[k] = 8 * k;
        for (ptrdiff_t j = 0; j < dim; j += LANES) {
            memcpy(&low, start + 9 * j, sizeof low);
            memcpy(&high, start + 9 * j + 8, sizeof high);
            genes.words[0] = low >> shift | high << 8 << (56 - shift);
            genes.words[1] = high >> shift;
            store_n(out + j, homeotic(&genes, PAPER_HOMEOTIC_HEAD, 0, values, 8), dim - j);
        }
        return;
    }
#endif
    for (ptrdiff_t j = 0; j < dim; j += LANES) {
        const uint8_t *starts[LANES];
        EACH_LANE(k) starts[k] = start + (j + k < dim ? j + k : j) * (2 * head + 1);
        read_genes(starts, head, &genes);
        store_n(out + j, homeotic(&genes, head, 1, values, count), dim - j);
    }
}

#endif
