/* The packed algorithms in C, for the benchmark only.
 *
 * `circuit.h`, which the benchmark writes, fixes the circuit and the array sizes at compile time, as
 * tracing does for JAX. Build with -O3 -march=native -fopenmp. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "circuit.h"

#define UNIT (1 << 20)
#define LANES 16
#define UNROLL _Pragma("GCC unroll 64")
#define POP __builtin_popcount
typedef uint32_t word;
typedef word vector __attribute__((vector_size(4 * LANES), aligned(4)));

/* A shift that gives 0 from 32 upward. */
#ifdef __AVX512F__
#include <immintrin.h>
#define LEFT(x, n) ((vector)_mm512_sllv_epi32((__m512i)(x), (__m512i)(n)))
#define RIGHT(x, n) ((vector)_mm512_srlv_epi32((__m512i)(x), (__m512i)(n)))
#define ANY(x) _mm512_test_epi32_mask((__m512i)(x), (__m512i)(x))
#else
#define LEFT(x, n) (((x) << ((n) & 31)) & (vector)((n) < 32))
#define RIGHT(x, n) (((x) >> ((n) & 31)) & (vector)((n) < 32))
#define ANY(x) ({ word any = 0; for (int l = 0; l < LANES; l++) any |= (x)[l]; any; })
#endif
#define JOIN(a, b, gate) (((a) & (b)) | (~(gate) & ((a) | (b))))

/* From an all-OFF history. `size` is a multiple of LANES, and `out` is [size / LANES][block][gene][lane]. */
void simulate(long size, const uint8_t *gates, const int16_t *delays, const int16_t *options,
              const word *const *lights, const int *counts, vector *out) {
#pragma omp parallel for schedule(dynamic, 256)
  for (long i = 0; i < size; i += LANES) {
    vector gate[GATES], delay[EDGES], old[DEPTH][GENES] = {0};
    UNROLL for (int g = 0; g < GATES; g++) for (int l = 0; l < LANES; l++) gate[g][l] = -gates[g * size + i + l];
    UNROLL for (int e = 0; e < EDGES; e++) for (int l = 0; l < LANES; l++) delay[e][l] = delays[e * size + i + l];
    for (int block = 0; block < BLOCKS; block++) {
      vector past[EDGES] = {0}, light[LIGHTS + 1], x[GENES], before, change;
      UNROLL for (int k = 0; k < LIGHTS; k++) {
        const word *row = lights[k] + block * counts[k];
        if (counts[k] == 1) light[k] = (vector){0} + row[0];
        else for (int l = 0; l < LANES; l++) light[k][l] = row[options[k * size + i + l]];
      }
      UNROLL for (int e = 0; e < EDGES; e++) UNROLL for (word h = 1; h <= DEPTH; h++)
        past[e] |= LEFT(old[h - 1][SOURCE[e]], delay[e] - 32 * h) | RIGHT(old[h - 1][SOURCE[e]], 32 * h - delay[e]);
      UNROLL for (int g = 0; g < GENES; g++) x[g] = -(old[0][g] >> 31);
#define IN(e) (past[e] | LEFT(x[SOURCE[e]], delay[e]))
#define SET(g, rule) x[g] = rule;
#define TRACK(g, rule) before = x[g], x[g] = rule, change |= before ^ x[g];
      do {
        change = (vector){0};
        ORDERED(SET) FEEDBACK(TRACK)
      } while (ANY(change));
#undef IN
      UNROLL for (int h = DEPTH - 1; h > 0; h--) UNROLL for (int g = 0; g < GENES; g++) old[h][g] = old[h - 1][g];
      UNROLL for (int g = 0; g < GENES; g++) out[(i / LANES * BLOCKS + block) * GENES + g] = old[0][g] = x[g];
    }
  }
}

static inline float inverse_spread(int on) {
  float variance = on * (SAMPLES - on);
  return sqrtf(variance) / (variance > 1 ? variance : 1);
}

static inline int quantise(int observed, float weighted, float scale) {
  return CORRELATION ? UNIT / 2 - (int)rintf(weighted * scale) : observed - (int)weighted;
}

/* Rows are padded to ROW words. `genes` is [gene][threshold][delay][ROW]; `on` is [gene][threshold]. */
void score(long size, const uint8_t *gates, const int16_t *delays, const int16_t *options, const int16_t *levels,
           const word *genes, const word *const *lights, const word *mask, const int *on, int *out) {
  static float weights[SAMPLES + 1];
  for (int n = 0; n <= SAMPLES; n++) weights[n] = inverse_spread(n);
#pragma omp parallel for
  for (long i = 0; i < size; i++) {
    word gate[GATES];
    const word *input[EDGES], *lit[LIGHTS + 1];
    int total = 0;
#define AT(g, d) (genes + ((long)((g) * LEVELS + levels[(g) * size + i]) * DELAYS + (d)) * ROW)
    UNROLL for (int g = 0; g < GATES; g++) gate[g] = -gates[g * size + i];
    UNROLL for (int e = 0; e < EDGES; e++) input[e] = AT(SOURCE[e], delays[e * size + i]);
    UNROLL for (int k = 0; k < LIGHTS; k++) lit[k] = lights[k] + options[k * size + i] * ROW;
#define IN(e) input[e][w]
#undef LIGHT
#define LIGHT(k) lit[k][w]
#define ADD(g, rule) { \
      const word *seen = AT(g, 0); \
      word counts = 0; \
      _Pragma("omp simd reduction(+:counts)") for (int w = 0; w < ROW; w++) { \
        word predicted = (rule) & mask[w]; \
        counts += POP(predicted) + (POP(predicted & seen[w]) << 16); \
      } \
      int p = counts & 0xFFFF, both = counts >> 16, o = on[g * LEVELS + levels[g * size + i]]; \
      total += quantise(o, CORRELATION ? (SAMPLES * both - p * o) * weights[p] : 2 * both - p, weights[o] * (UNIT / 2)); \
    }
    ORDERED(ADD) FEEDBACK(ADD)
    out[i] = total;
  }
}

/* The eight settings (NOT a, NOT b, AND) of a linear count, from its values on all, a, b and both. */
#define SETTINGS(all, a, b, ab) { a + b - ab, ab, all - b + ab, a - ab, all - a + ab, b - ab, all - ab, all - a - b + ab }
#define AGREE(p, both, o) (CORRELATION ? SAMPLES * (both) - (p) * (o) : 2 * (both) - (p))
#define PADDED ((LEVELS + LANES - 1) / LANES * LANES)

/* A two-input gene's table [delay a][delay b][setting][own threshold] for each pair of its regulators'
 * thresholds, folded into a running minimum. `first`, `second` are [threshold][delay][ROW], `own` is
 * [word][PADDED], and `window` is [OPTIONS][word]; from word LIT on, the options are all alike. */
void table(int pairs, const int *which, const word *first, const word *second, const word *own, const word *window,
           const int *on, int *out) {
  enum { CELLS = DELAYS * DELAYS * 8 * PADDED };
#pragma omp parallel
  {
    int (*least)[DELAYS][8][PADDED] = malloc(4 * CELLS);
    int (*p1)[DELAYS][OPTIONS] = malloc(4 * 2 * DELAYS * OPTIONS), p0[OPTIONS];
    float (*k1)[DELAYS][OPTIONS][PADDED] = malloc(4 * 2 * DELAYS * OPTIONS * PADDED), k0[OPTIONS][PADDED], scale[PADDED];
    static _Thread_local float weights[SAMPLES + 1];
    memset(least, 0x3F, 4 * CELLS);
    for (int n = 0; n <= SAMPLES; n++) weights[n] = inverse_spread(n);
    for (int t = 0; t < PADDED; t++) scale[t] = weights[on[t]] * (UNIT / 2);
#define COUNT(from, to, bits, p, both) UNROLL for (int w = from; w < to; w++) { \
      word x = (bits) & window[l * WORDS + w]; \
      p += POP(x); \
      _Pragma("omp simd") for (int t = 0; t < PADDED; t++) both[t] += POP(x & own[w * PADDED + t]); \
    }
#define MARGIN(bits, p, k) for (int l = 0; l < OPTIONS; l++) { \
      int both[PADDED] = {0}, count = 0; \
      COUNT(0, WORDS, bits, count, both) \
      p[l] = count; \
      for (int t = 0; t < PADDED; t++) k[l][t] = AGREE(count, both[t], on[t]); \
    }
    MARGIN(~0u, p0, k0)
#pragma omp for schedule(dynamic)
    for (int pair = 0; pair < pairs; pair++) {
      const word *a = first + (long)which[pair] * DELAYS * ROW, *b = second + (long)which[pairs + pair] * DELAYS * ROW;
      for (int d = 0; d < DELAYS; d++) {
        MARGIN(a[d * ROW + w], p1[0][d], k1[0][d])
        MARGIN(b[d * ROW + w], p1[1][d], k1[1][d])
      }
      for (int i = 0; i < DELAYS; i++) for (int j = 0; j < DELAYS; j++) {
        int fixed[PADDED] = {0}, fixed_count = 0, l = 0;
        float best[8][PADDED];
        COUNT(LIT, WORDS, a[i * ROW + w] & b[j * ROW + w], fixed_count, fixed)
        for (l = 0; l < OPTIONS; l++) {
          int both[PADDED], count = fixed_count;
          memcpy(both, fixed, sizeof both);
          COUNT(0, LIT, a[i * ROW + w] & b[j * ROW + w], count, both)
          int p[8] = SETTINGS(p0[l], p1[0][i][l], p1[1][j][l], count);
          float weight[8];
          UNROLL for (int g = 0; g < 8; g++) weight[g] = CORRELATION ? weights[p[g]] : 1;
#pragma omp simd
          for (int t = 0; t < PADDED; t++) {
            float all = k0[l][t], ka = k1[0][i][l][t], kb = k1[1][j][l][t], kab = AGREE(count, both[t], on[t]);
#define KEEP(g, k) best[g][t] = l == 0 || (k) * weight[g] > best[g][t] ? (k) * weight[g] : best[g][t];
            KEEP(0, ka + kb - kab) KEEP(1, kab) KEEP(2, all - kb + kab) KEEP(3, ka - kab)
            KEEP(4, all - ka + kab) KEEP(5, kb - kab) KEEP(6, all - kab) KEEP(7, all - ka - kb + kab)
          }
        }
        for (int g = 0; g < 8; g++) for (int t = 0; t < PADDED; t++) {
          int cost = quantise(on[t], best[g][t], scale[t]);
          least[i][j][g][t] = cost < least[i][j][g][t] ? cost : least[i][j][g][t];
        }
      }
    }
#pragma omp critical
    for (long c = 0; c < CELLS; c++) out[c] = ((int *)least)[c] < out[c] ? ((int *)least)[c] : out[c];
    free(least), free(p1), free(k1);
  }
}
