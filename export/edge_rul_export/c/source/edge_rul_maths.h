/* Small pieces of arithmetic that the estimator's source files share. */
#ifndef EDGE_RUL_MATHS_H
#define EDGE_RUL_MATHS_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile these files without -ffast-math, -Ofast or -ffinite-math-only, which would let NaN pass as a reading."
#endif

/* One keeps the inner loops quick with -Os. The other keeps a large frame off the stack while another is in use. */
#ifdef __GNUC__
#define INLINED static inline __attribute__((always_inline))
#define NOT_INLINED __attribute__((noinline))
#else
#define INLINED static inline
#define NOT_INLINED
#endif

/* Unlike fminf and fmaxf, these need no call into the library. No argument is ever NaN. */
INLINED float lesser(float a, float b) { return b < a ? b : a; }
INLINED float greater(float a, float b) { return b > a ? b : a; }
INLINED float square(float value) { return value * value; }
static inline float length_of(float a, float b) { return sqrtf(a * a + b * b); }

static inline float median_of_three(float a, float b, float c) {
    return greater(lesser(a, b), lesser(greater(a, b), c));
}

static inline float dot(const float *a, const float *b, int count) {
    float sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Interpolate between evenly spaced values, where `place` counts from 0. Beyond the ends they stay level. */
static inline float at_place(const float *values, int count, float place) {
    const int below = (int)lesser(greater(place, 0), (float)(count - 2));
    const float share = lesser(greater(place - (float)below, 0), 1);
    return values[below] + share * (values[below + 1] - values[below]);
}

/* An update takes 300,000 exponentials and logarithms. These series are within a few roundings of expf and logf, and
 * take a third of the instructions, because they leave out the special cases. */
#define LN_2 0.69314718f

/* The value must be at most 80. */
INLINED float quick_exp(float value) {
    if (!(value > -80)) return 0;
    const int32_t exponent = (int32_t)(value * (1 / LN_2) + 127.5f);
    const float x = value - (float)(exponent - 127) * LN_2;
    const uint32_t bits = (uint32_t)exponent << 23;
    float power;
    memcpy(&power, &bits, sizeof power);
    return power * (1 + x * (1 + x * (0.5f + x * (1 / 6.0f + x * (1 / 24.0f + x * (1 / 120.0f + x * (1 / 720.0f)))))));
}

/* The value must be finite, and at least 1e-37. */
INLINED float quick_log(float value) {
    const uint32_t root_half = 0x3F3504F3u, one = 0x3F800000u;
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits += one - root_half;
    const int32_t exponent = (int32_t)(bits >> 23) - 127;
    bits = (bits & 0x7FFFFFu) + root_half;
    memcpy(&value, &bits, sizeof value);
    const float x = (value - 1) / (value + 1), xx = x * x;
    return (float)exponent * LN_2 + x * (2 + xx * (2 / 3.0f + xx * (2 / 5.0f + xx * (2 / 7.0f))));
}

#endif
