/* The layout of edge_rul_cell. All of it is private: firmware includes edge_rul_estimator.h, and only stores the bytes.
 *
 * Each member is four bytes wide, so there is no padding. A change before `tuned` needs a new version of the state.
 */
#ifndef EDGE_RUL_CELL_H
#define EDGE_RUL_CELL_H

#include <stdint.h>

#include "edge_rul_sizes.h"

/* A reading as the models see it. The noise and the error of scale are negative where none is stated. */
typedef struct {
    int32_t cycle;
    float years, soh, noise_soh, scale_soh;
} edge_rul_point;

typedef struct {
    edge_rul_point point;
#if EDGE_RUL_SIGNALS
    float signals[EDGE_RUL_SIGNALS];
#endif
} edge_rul_entry;

typedef struct {
    float mark_years[EDGE_RUL_MOST_MARKS];
    int32_t mark_cycles[EDGE_RUL_MOST_MARKS], marks, gaps, first_cycle, timed_cycles;
    uint32_t dated_s; /* The newest time that was believed, or 0. */
    float years, dated_years, behind, pause, uncounted, log_years, ticked_years, last_counted;
} edge_rul_clock;

typedef struct {
    edge_rul_clock clock;
    int32_t count, first_cycle, cycle, new_at_cycle, doubted;
} edge_rul_age;

typedef struct {
    float weight, cycle, years, sine, cosine, steps, soh;
} edge_rul_knot;

typedef struct {
    edge_rul_knot knots[EDGE_RUL_RECORD_KNOTS + 1];
    edge_rul_point before, newest;
    int32_t length, count, since_step;
    float mean_miss, mean_rise, rounding_soh, least_change_soh, steps, absorbed_steps;
} edge_rul_record;

typedef struct {
    float knot_cycles[EDGE_RUL_MOST_KNOTS], knot_soh[EDGE_RUL_MOST_KNOTS];
    int32_t length, count, run, first_cycle, newest_cycle;
    float cycle_sum, soh_sum, newest_soh, earlier_soh, rough_sum, rise_sum;
} edge_rul_history;

typedef struct {
    float age_cycles, count, precision_sum, recent_count, recent_precision, recent_soh;
} edge_rul_weighting;

/* What the screen has learned of the battery. */
typedef struct {
    int32_t count;
    float position, noise_soh, drift_soh, drift_cycles, dropped_from_soh, allowance_soh;
} edge_rul_habits;

/* What is known of the battery, in a form that belongs to no model. */
typedef struct {
    float rated_ah, eol_soh, rated_cycles, rated_years, newest_ah, judged_years;
    uint32_t installed_s, newest_s;
    int32_t newest_cycle, distrusted, restart_flags_left;
    uint32_t above, below; /* A bit for each recent trusted reading on that side of the threshold, the newest lowest. */
    edge_rul_age age;
    edge_rul_habits habits;
    edge_rul_record record;
    edge_rul_history history;
    edge_rul_weighting weighting;
} edge_rul_known;

typedef struct {
    float level, state[EDGE_RUL_ARIMA_ORDER];
    int32_t observed;
} edge_rul_arima;

/* What only this model can use: readings that await a verdict, its filter, and the means of its signals. */
typedef struct {
    edge_rul_arima arima;
    edge_rul_entry held[EDGE_RUL_MOST_HELD], first[EDGE_RUL_MOST_FIRST], doubted;
    int32_t held_count, first_count;
    uint32_t doubted_s;
#if EDGE_RUL_SIGNALS
    float present_soh, recent_soh, age_cycles;
    struct {
        float older, newer, level, age_cycles;
    } signals[EDGE_RUL_SIGNALS];
#endif
} edge_rul_tuned;

typedef struct {
    uint32_t checksum, version, model, size;
    edge_rul_known known;
    edge_rul_tuned tuned;
} edge_rul_cell;

#endif
