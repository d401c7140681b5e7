/* What the estimator's source files share. Firmware includes edge_rul_estimator.h instead. */
#ifndef EDGE_RUL_PRIVATE_H
#define EDGE_RUL_PRIVATE_H

#include <math.h>
#include <stdbool.h>

#include "edge_rul_estimator.h"
#include "edge_rul_model.h"

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile these files without -ffast-math, -Ofast or -ffinite-math-only, which would let NaN pass as a reading."
#endif

#define EDGE_RUL_MOST_TRUSTED (EDGE_RUL_MOST_HELD > EDGE_RUL_MOST_FIRST ? EDGE_RUL_MOST_HELD : EDGE_RUL_MOST_FIRST)

/* The readings that have just become trusted, oldest first. */
typedef struct {
    edge_rul_point trusted[EDGE_RUL_MOST_TRUSTED];
    int count;
    bool replaces_past, restarted;
} edge_rul_verdict;

/* What is known of a history beside its curve. */
typedef struct {
    float age_cycles, seen_share, readings, roughness_soh, error_soh, scatter_soh;
} edge_rul_facts;

/* What the members read. The sequence and the summary are centred. */
typedef struct {
    edge_rul_facts facts;
    float sequence[FEATURES_SEQUENCE_LENGTH][MODEL_BIN_INPUTS], summary[MODEL_SUMMARY_INPUTS];
    float now_soh, recent_fades[FEATURES_LINES], stretch;
} edge_rul_features;

/* The three log ratios of an estimate and its interval, where a log ratio is log(cycles left / age + a floor). */
typedef struct {
    float middle, low, high;
    bool unfamiliar;
} edge_rul_ratios;

/* What the stored moments say of one level. Without siblings, only the outline distance is found. */
typedef struct {
    float log_ratio, spread, distance, outline_distance;
} edge_rul_match;

void edge_rul_screen_start(edge_rul_screen *screen);
void edge_rul_screen_judge(edge_rul_screen *screen, const edge_rul_point *point, edge_rul_verdict *verdict);

void edge_rul_history_absorb(edge_rul_history *history, const edge_rul_point *point);
void edge_rul_history_view(const edge_rul_history *history, float soh[HISTORY_GRID_POINTS], edge_rul_facts *facts);

void edge_rul_describe(const edge_rul_history *history, float rated_cycles, edge_rul_features *features);
void edge_rul_describe_level(const edge_rul_features *features, float level_soh, float level[MODEL_LEVEL_INPUTS]);

void edge_rul_run_networks(const edge_rul_features *features, const float *level, float outputs[MODEL_OUTPUTS]);
edge_rul_match edge_rul_match_moments(const edge_rul_features *features, float margin_soh);
edge_rul_ratios edge_rul_predict(const edge_rul_features *features, float level_soh);

#if EDGE_RUL_SIGNALS
void edge_rul_signals_absorb(edge_rul_history *history, const edge_rul_point *point);
void edge_rul_signals_refine(const edge_rul_history *history, const edge_rul_features *features, float eol_soh,
                             edge_rul_ratios *ratios);
#endif

/* Unlike fminf and fmaxf, these need no call into the library. No argument is ever NaN. */
static inline float lesser(float a, float b) { return b < a ? b : a; }
static inline float greater(float a, float b) { return b > a ? b : a; }
static inline float square(float value) { return value * value; }

static inline float median_of_three(float a, float b, float c) {
    return greater(lesser(a, b), lesser(greater(a, b), c));
}

static inline float log_ratio_of(float left_per_age) { return logf(greater(left_per_age, 0) + FEATURES_RATIO_FLOOR); }

static inline float left_per_age_of(float log_ratio) {
    return greater(expf(lesser(log_ratio, FEATURES_MOST_LOG_RATIO)) - FEATURES_RATIO_FLOOR, 0);
}

/* Interpolate between evenly spaced values, where `place` counts from 0. Beyond the ends they stay level. */
static inline float at_place(const float *values, int count, float place) {
    const int below = (int)lesser(greater(place, 0), (float)(count - 2));
    const float share = lesser(greater(place - (float)below, 0), 1);
    return values[below] + share * (values[below + 1] - values[below]);
}

#endif
