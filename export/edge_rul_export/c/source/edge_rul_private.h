/* What the estimator's source files share. Firmware includes edge_rul_estimator.h instead. */
#ifndef EDGE_RUL_PRIVATE_H
#define EDGE_RUL_PRIVATE_H

#include <float.h>
#include <stdbool.h>

#include "edge_rul_estimator.h"
#include "edge_rul_maths.h"
#include "edge_rul_model.h"

#define EDGE_RUL_STATE_VERSION 2u
#define EDGE_RUL_MOST_TRUSTED (EDGE_RUL_MOST_HELD > EDGE_RUL_MOST_FIRST ? EDGE_RUL_MOST_HELD : EDGE_RUL_MOST_FIRST)
#define EDGE_RUL_CONFIRMED ((1u << HEALTH_CONFIRMING_READINGS) - 1)
#define KNOTS EDGE_RUL_RECORD_KNOTS
#define TRIANGLE (KNOTS * (KNOTS + 1) / 2)

#define COUNT(table) ((int)(sizeof(table) / sizeof(table)[0]))
#define CLEAR(object) memset(&(object), 0, sizeof(object))
#define SHAPE(name, number) (edge_rul_shape_##name##_scale * edge_rul_shape_##name[number])

/* The order of an estimate and the two ends of its 90% interval. */
enum { MIDDLE, LOW, HIGH };

/* The readings that have just become trusted, oldest first. If they are a step, it led away from `step_from_soh`. */
typedef struct {
    edge_rul_entry trusted[EDGE_RUL_MOST_TRUSTED];
    int count;
    bool replaces_past, restarted, stepped;
    float step_from_soh;
} edge_rul_verdict;

/* A battery's age as of its newest reading. Paces are in cycles per year. Without dates, only the cycles are set. */
typedef struct {
    float cycle, new_at_cycle, years, pace, busy_pace, installed_years, dated_from_cycle;
    bool is_dated, has_installed;
} edge_rul_use;

/* `scatter` is the noise as it shows over the noise as stated, and `known_soh` is the noise that has shown. */
typedef struct {
    float scatter, soh, known_soh, scale_error;
} edge_rul_noise;

/* The covariance of the knots: its factor, and the variances of the walk (to each knot, and in all) and scale. */
typedef struct {
    int count;
    float factor[TRIANGLE], walked[KNOTS], walk, scale_variance;
} edge_rul_errors;

typedef struct {
    float median, spread;
} edge_rul_log_normal;

/* What all shapes share for one battery. The ages are the knots', and then the present one. */
typedef struct {
    const edge_rul_use *use;
    int count;
    float cycles[KNOTS + 1], years[KNOTS + 1], span, counted, start_years, pace_factor, time_loss;
    edge_rul_log_normal by_time, by_cycles;
} edge_rul_curves;

typedef struct {
    float time_power, cycle_power, log_a, log_b, spread, pace, start_years, start_cycles;
} edge_rul_shape;

/* `ends` are in years if the readings have dates, and otherwise in cycles. `scale` is the readings over the truth. */
typedef struct {
    float soh[3], ends[3], knot_soh[KNOTS], scale, scale_doubt, bench;
} edge_rul_posterior;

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

void edge_rul_start(edge_rul_cell *cell);
void edge_rul_answer(const edge_rul_cell *cell, edge_rul_life *life);

/* Observing returns the years that may have passed without being counted. The pace is negative while it is unknown. */
float edge_rul_clock_observe(edge_rul_clock *clock, int32_t cycle, uint32_t time_s);
float edge_rul_clock_pace(const edge_rul_clock *clock);
float edge_rul_clock_years_at(const edge_rul_clock *clock, uint32_t time_s);
void edge_rul_clock_years_for(const edge_rul_clock *clock, const float cycles[3], float years[3]);

void edge_rul_screen_start(edge_rul_cell *cell);
void edge_rul_screen_resume(edge_rul_cell *cell);
void edge_rul_screen_judge(edge_rul_cell *cell, const edge_rul_entry *entry, edge_rul_verdict *verdict);

void edge_rul_record_absorb(edge_rul_record *record, const edge_rul_point *point);
void edge_rul_record_add_knot(edge_rul_record *record, edge_rul_knot knot);
void edge_rul_record_rewind(edge_rul_record *record, float years);
edge_rul_noise edge_rul_record_noise(const edge_rul_record *record);

void edge_rul_find_errors(const edge_rul_record *record, float outdoors, edge_rul_errors *errors);
void edge_rul_whiten(const edge_rul_errors *errors, const float *values, float *white);
void edge_rul_whiten_transposed(const edge_rul_errors *errors, float *values);

void edge_rul_curves_start(edge_rul_curves *curves, const edge_rul_known *known, const edge_rul_use *use, float bench);
void edge_rul_shape_start(const edge_rul_curves *curves, int number, edge_rul_shape *shape);
float edge_rul_shape_loss(const edge_rul_curves *curves, const edge_rul_shape *shape, int knot, float distance);

/* This fails if the readings are so absurd that single precision cannot weigh any curve. */
bool edge_rul_find_posterior(const edge_rul_known *known, const edge_rul_use *use, float horizon,
                             edge_rul_posterior *found);

void edge_rul_history_absorb(edge_rul_history *history, edge_rul_weighting *weighting, const edge_rul_point *point);
void edge_rul_history_view(const edge_rul_known *known, float soh[HISTORY_GRID_POINTS], edge_rul_facts *facts);

void edge_rul_describe(const edge_rul_known *known, edge_rul_features *features);
void edge_rul_describe_level(const edge_rul_features *features, float level_soh, float level[MODEL_LEVEL_INPUTS]);

void edge_rul_run_networks(const edge_rul_features *features, const float *level, float outputs[MODEL_OUTPUTS]);
edge_rul_match edge_rul_match_moments(const edge_rul_features *features, float margin_soh);
edge_rul_ratios edge_rul_predict(const edge_rul_features *features, float level_soh);

#if EDGE_RUL_SIGNALS
void edge_rul_signals_absorb(edge_rul_tuned *tuned, const edge_rul_entry *entry);
void edge_rul_signals_refine(const edge_rul_tuned *tuned, const edge_rul_features *features, float eol_soh,
                             edge_rul_ratios *ratios);
#endif

static inline float seconds_between(uint32_t from_s, uint32_t to_s) {
    return to_s < from_s ? -(float)(from_s - to_s) : (float)(to_s - from_s);
}

/* One measure of age, which grows whether a battery is cycled or only kept. */
static inline float position_of(float cycles, float years) { return cycles + CONTRACT_USUAL_CYCLES_PER_YEAR * years; }

static inline float points_apart(const edge_rul_point *from, const edge_rul_point *to) {
    return position_of((float)(to->cycle - from->cycle), to->years - from->years);
}

static inline float knots_apart(const edge_rul_knot *from, const edge_rul_knot *to) {
    return position_of(to->cycle - from->cycle, to->years - from->years);
}

static inline float log_ratio_of(float left_per_age) { return logf(greater(left_per_age, 0) + FEATURES_RATIO_FLOOR); }

static inline float left_per_age_of(float log_ratio) {
    return greater(expf(lesser(log_ratio, FEATURES_MOST_LOG_RATIO)) - FEATURES_RATIO_FLOOR, 0);
}

#endif
