/* The features that the members read. This follows features.py, statistics.py and format2.py in
 * edge_rul/models/fleet. */
#include "edge_rul_private.h"

#define POINTS HISTORY_GRID_POINTS

/* A window is its first point on the grid, and its number of points. */
typedef const int16_t window[2];

static float mean(const float *soh, window span) {
    const float *inside = soh + span[0];
    float offset_sum = 0;
    for (int i = 0; i < span[1]; i++) offset_sum += inside[i] - inside[0];
    return inside[0] + offset_sum / span[1];
}

/* Where the window's middle lies, as a share of the age. */
static float centre(window span) { return (float)(2 * span[0] + span[1] + 1) / (2 * POINTS); }

/* The least-squares loss of SoH per whole age. */
static float fade(const float *soh, window span) {
    const float *inside = soh + span[0], count = span[1];
    float moment = 0;
    for (int i = 0; i < span[1]; i++) moment += ((float)i - (count - 1) / 2) * (inside[i] - inside[0]);
    return -moment * 12 * POINTS / (count * (square(count) - 1));
}

static float compressed(float value) { return FEATURES_ARCSINH_SCALE * asinhf(value); }

static void describe_sequence(const float *soh, edge_rul_features *features) {
    for (int bin = 0; bin < FEATURES_SEQUENCE_LENGTH; bin++) {
        const int16_t *older = edge_rul_bin_windows[bin], *newer = edge_rul_bin_windows[bin + 1];
        const float older_soh = mean(soh, older);
        const float fade_soh = (older_soh - mean(soh, newer)) / (centre(newer) - centre(older));
        float *inputs = features->sequence[bin];
        inputs[0] = FEATURES_BIN_SCALE * older_soh;
        inputs[1] = compressed(fade_soh / FEATURES_FADE_UNIT_SOH);
        inputs[2] = compressed((older_soh - features->now_soh) / FEATURES_HEIGHT_UNIT_SOH);
        for (int i = 0; i < MODEL_BIN_INPUTS; i++) inputs[i] -= edge_rul_sequence_centre[i];
    }
}

static void describe_summary(const float *soh, edge_rul_features *features) {
    const edge_rul_facts *facts = &features->facts;
    const float counted[] = {facts->age_cycles, facts->seen_share, facts->readings, facts->roughness_soh};
    window whole = {0, POINTS};
    const float whole_soh = mean(soh, whole);
    float *next = features->summary, rebound_soh = FEATURES_REBOUND_FLOOR_SOH;
    *next++ = FEATURES_SUMMARY_SCALE * whole_soh;
    *next++ = FEATURES_SUMMARY_SCALE * mean(soh, edge_rul_early_window);
    for (int i = 0; i < COUNT(edge_rul_shape_windows); i++) {
        *next++ = FEATURES_SUMMARY_SCALE * (mean(soh, edge_rul_shape_windows[i]) - whole_soh);
    }
    for (int i = 0; i < COUNT(edge_rul_fade_windows); i++) {
        const float fade_soh = fade(soh, edge_rul_fade_windows[i]);
        if (i < FEATURES_LINES) features->recent_fades[i] = fade_soh;
        *next++ = compressed(fade_soh / FEATURES_FADE_UNIT_SOH);
    }
    for (int i = 0; i < COUNT(counted); i++) {
        *next++ = logf(lesser(counted[i], edge_rul_fact_ceilings[i]) + edge_rul_fact_floors[i]);
    }
    for (int i = 1; i < COUNT(edge_rul_rise_windows); i++) {
        rebound_soh += greater(mean(soh, edge_rul_rise_windows[i]) - mean(soh, edge_rul_rise_windows[i - 1]), 0);
    }
    *next = logf(rebound_soh);
    for (int i = 0; i < MODEL_CURVE_INPUTS; i++) features->summary[i] -= edge_rul_summary_centre[i];
}

#if MODEL_USES_CONTEXT
/* The data sheet, the unit of age (here always cycles) and what smoothing found. */
static void describe_context(float rated_cycles, edge_rul_features *features) {
    float *context = features->summary + MODEL_CURVE_INPUTS;
    context[0] = context[1] = context[2] = 0;
    context[3] = asinhf(features->facts.error_soh / edge_rul_noise_units_soh[0]);
    context[4] = asinhf(features->facts.scatter_soh / edge_rul_noise_units_soh[1]);
    if (rated_cycles > 0) {
        const float cycles = median_of_three(FORMAT2_FEWEST_RATED_CYCLES, rated_cycles, FORMAT2_MOST_RATED_CYCLES);
        context[0] = 1;
        context[1] = FORMAT2_SHEET_SCALE * logf(cycles / features->facts.age_cycles);
        features->stretch = cycles / edge_rul_typical_cycles[FORMAT2_RATED_LEVEL];
    }
}
#endif

void edge_rul_describe(const edge_rul_known *known, edge_rul_features *features) {
    const int16_t *now = edge_rul_now_window;
    float soh[POINTS];
    edge_rul_history_view(known, soh, &features->facts);
    features->now_soh = mean(soh, now) - fade(soh, now) * (1 - centre(now));
    features->stretch = 1;
    describe_sequence(soh, features);
    describe_summary(soh, features);
#if MODEL_USES_CONTEXT
    describe_context(known->rated_cycles, features);
#endif
}

/* The margin of SoH above the level, its logarithm, and the log ratios of the typical cell and of each line. */
void edge_rul_describe_level(const edge_rul_features *features, float level_soh, float level[MODEL_LEVEL_INPUTS]) {
    const float margin_soh = greater(features->now_soh - level_soh, 0);
    const float least_fade_soh = FEATURES_LEAST_FADE_SOH + FEATURES_LEAST_FADE_PER_MARGIN * margin_soh;
    const float typical_cycles =
        at_place(edge_rul_typical_cycles, COUNT(edge_rul_typical_cycles), level_soh / MODEL_LEVEL_SPACING_SOH);
    level[0] = FEATURES_MARGIN_SCALE * margin_soh;
    level[1] = log_ratio_of(level[0]);
    level[2] = log_ratio_of(features->stretch * typical_cycles / features->facts.age_cycles - 1);
    for (int i = 0; i < FEATURES_LINES; i++) {
        level[3 + i] = log_ratio_of(margin_soh / (greater(features->recent_fades[i], 0) + least_fade_soh));
    }
}
