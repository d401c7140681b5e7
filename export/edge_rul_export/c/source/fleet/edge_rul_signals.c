/* A second opinion from what was measured beside capacity. This follows edge_rul/models/signals. */
#include "edge_rul_private.h"

#if EDGE_RUL_SIGNALS
#define INPUTS (REGRESSION_STATE_INPUTS + EDGE_RUL_SIGNALS)

/* A running mean keeps (previous age / age) ^ power of itself, so it spans a fixed share of the age at any pace. */
static float running_mean(float mean, float value, float age_share, float power) {
    return value + (mean - value) * powf(age_share, power);
}

void edge_rul_signals_absorb(edge_rul_tuned *tuned, const edge_rul_entry *entry) {
    const edge_rul_point *point = &entry->point;
    const float age_cycles = greater((float)point->cycle, 1), soh = lesser(point->soh, SMOOTHING_MOST_SOH);
    const float age_share = tuned->age_cycles / age_cycles;
    tuned->age_cycles = age_cycles;
    tuned->present_soh = running_mean(tuned->present_soh, soh, age_share, SMOOTHING_PRESENT_POWER);
    tuned->recent_soh = running_mean(tuned->recent_soh, soh, age_share, SMOOTHING_RECENT_POWER);
    for (int i = 0; i < EDGE_RUL_SIGNALS; i++) {
        const float value = entry->signals[i], share = tuned->signals[i].age_cycles / age_cycles;
        if (!isfinite(value)) continue;
        if (share < SMOOTHING_GAP_SHARE) tuned->signals[i].older = tuned->signals[i].newer = value;
        const float middle = median_of_three(tuned->signals[i].older, tuned->signals[i].newer, value);
        const float scaled = middle / edge_rul_signal_scales[i];
        const float level = asinhf(fabsf(scaled) < SMOOTHING_MOST_SCALED_VALUE ? scaled : SMOOTHING_MOST_SCALED_VALUE);
        tuned->signals[i].level = running_mean(tuned->signals[i].level, level, share, SMOOTHING_PRESENT_POWER);
        tuned->signals[i].older = tuned->signals[i].newer;
        tuned->signals[i].newer = value;
        tuned->signals[i].age_cycles = age_cycles;
    }
}

/* Standardise the state in `inputs`, and add each signal's deviation from its usual level in that state. */
static void standardise(const edge_rul_tuned *tuned, float inputs[INPUTS]) {
    for (int i = 0; i < INPUTS; i++) {
        const int signal = i - REGRESSION_STATE_INPUTS;
        const float measured = signal < 0 ? inputs[i] : tuned->signals[signal].level;
        inputs[i] = (measured - edge_rul_signal_centres[i]) / edge_rul_signal_spreads[i];
        if (signal < 0) continue;
        for (int j = 0; j < REGRESSION_STATE_INPUTS; j++) inputs[i] -= inputs[j] * edge_rul_signal_trends[j][signal];
        inputs[i] = REGRESSION_LINEAR_DEVIATIONS * asinhf(inputs[i] / REGRESSION_LINEAR_DEVIATIONS);
    }
}

/* Kernel ridge regression: a bias, a linear term and an expansion in Matern 3/2 kernels. */
static float regress(const float inputs[INPUTS]) {
    float log_ratio = MODEL_SIGNAL_BIAS;
    for (int i = 0; i < INPUTS; i++) log_ratio += inputs[i] * edge_rul_signal_slopes[i];
    for (int vector = 0; vector < MODEL_SIGNAL_VECTORS; vector++) {
        float squared_distance = 0;
        for (int i = 0; i < INPUTS; i++) {
            squared_distance += square(edge_rul_signal_metric[i] * (inputs[i] - edge_rul_signal_vectors[vector][i]));
        }
        const float distance = sqrtf(squared_distance);
        log_ratio += edge_rul_signal_coefficients[vector] * (1 + distance) * expf(-distance);
    }
    return log_ratio;
}

static bool is_in_sight(float log_ratio, float age_cycles) {
    return age_cycles * left_per_age_of(log_ratio) < TRACKER_HORIZON_CYCLES;
}

/* A log ratio as an end of life would give it back, which is never less than the floor's. */
static float bounded(float log_ratio) { return log_ratio_of(left_per_age_of(log_ratio)); }

static void join(edge_rul_ratios *ratios, float shift, float presence) {
    const float middle = bounded(ratios->middle), low = bounded(ratios->low), high = bounded(ratios->high);
    const float width_ratio = lesser((high - low) / MODEL_SIGNAL_USUAL_WIDTH, REGRESSION_MOST_WIDTH_RATIO);
    const float odds =
        MODEL_SIGNAL_ODDS * powf(presence, REGRESSION_PRESENCE_POWER) * powf(width_ratio, REGRESSION_WIDTH_POWER);
    const float weight = odds / (1 + odds), narrowing = powf(1 - weight, REGRESSION_NARROWING_POWER);
    ratios->middle = middle + weight * shift;
    ratios->low = ratios->middle + narrowing * (low - middle);
    ratios->high = ratios->middle + narrowing * (high - middle);
}

void edge_rul_signals_refine(const edge_rul_tuned *tuned, const edge_rul_features *features, float eol_soh,
                             edge_rul_ratios *ratios) {
    const float age_cycles = features->facts.age_cycles;
    float freshness[EDGE_RUL_SIGNALS], freshest = 0, fresh = 0, present = 0, state_trust = 1;
    for (int i = 0; i < EDGE_RUL_SIGNALS; i++) {
        fresh += freshness[i] = powf(tuned->signals[i].age_cycles / age_cycles, SMOOTHING_STALE_POWER);
        freshest = greater(freshest, freshness[i]);
    }
    if (freshest < STAGE_LEAST_FRESHNESS) return;

    /* At another threshold, the signals shift the log ratio by as much as at the one that they were trained on. */
    const float distance = (eol_soh - MODEL_SIGNAL_EOL_SOH) / STAGE_THRESHOLD_SPAN_SOH;
    const bool is_other = fabsf(distance) > STAGE_SAME_THRESHOLD;
    const float known = bounded(is_other ? edge_rul_predict(features, MODEL_SIGNAL_EOL_SOH).middle : ratios->middle);
    if (!is_in_sight(known, age_cycles) || !is_in_sight(ratios->high, age_cycles)) return;

    float inputs[INPUTS];
    inputs[0] = logf(age_cycles + REGRESSION_AGE_OFFSET_CYCLES);
    inputs[1] = tuned->present_soh;
    inputs[2] = asinhf((tuned->recent_soh - tuned->present_soh) / REGRESSION_FADE_UNIT_SOH);
    inputs[3] = known;
    standardise(tuned, inputs);
    for (int i = 0; i < INPUTS; i++) {
        const float trust = 1 / (1 + powf(fabsf(inputs[i]) / edge_rul_signal_limits[i], REGRESSION_LIMIT_POWER));
        if (i < REGRESSION_STATE_INPUTS) {
            state_trust *= trust;
        } else {
            const float presence = freshness[i - REGRESSION_STATE_INPUTS] * trust;
            inputs[i] *= presence;
            present += presence;
        }
    }
    join(ratios, regress(inputs) - known, present / EDGE_RUL_SIGNALS * state_trust / (1 + square(distance)));
    ratios->unfamiliar = ratios->unfamiliar || present < STAGE_UNFAMILIAR_TRUST * fresh;
}
#endif
