/* A cell's whole history in a fixed amount of memory. This follows downsampling.py, noise.py and format2.py in
 * edge_rul/models/fleet. */
#include "edge_rul_private.h"

#define POINTS HISTORY_GRID_POINTS

/* Draw a reading that is less certain than the recent ones toward their mean. */
static float weighed(edge_rul_weighting *weighting, const edge_rul_point *point, float soh) {
    const float age_cycles = greater((float)point->cycle, 1);
    const float precision = 1 / square(greater(point->noise_soh, NOISE_LEAST_UNCERTAINTY_SOH));
    const float kept = powf(weighting->age_cycles / age_cycles, NOISE_FORGETTING_POWER);
    const float count = kept * weighting->recent_count, precisions = kept * weighting->recent_precision;
    const float recent_precision = precisions / greater(count, 1), recent_soh = weighting->recent_soh;
    weighting->age_cycles = age_cycles;
    weighting->count += 1;
    weighting->precision_sum += precision;
    weighting->recent_count = count + 1;
    weighting->recent_precision = precisions + precision;
    weighting->recent_soh += (soh - recent_soh) * precision / weighting->recent_precision;
    return precision >= recent_precision ? soh : recent_soh + (soh - recent_soh) * precision / recent_precision;
}

/* A knot is the mean of a run of readings. When the store is full, pairs of knots merge and the runs double. */
void edge_rul_history_absorb(edge_rul_history *history, edge_rul_weighting *weighting, const edge_rul_point *point) {
    float soh = lesser(point->soh, HISTORY_MOST_SOH);
    if (MODEL_WEIGHS_UNCERTAINTY && point->noise_soh >= 0) soh = weighed(weighting, point, soh);
    if (history->count == INT32_MAX) return;
    if (history->count >= 2) {
        const float roughness_soh = fabsf(history->newest_soh - (soh + history->earlier_soh) / 2);
        history->rough_sum += lesser(roughness_soh, HISTORY_MOST_ROUGHNESS_SOH);
        history->rise_sum += greater(soh - history->newest_soh, 0);
    } else if (!history->count) {
        history->first_cycle = point->cycle;
    }
    history->earlier_soh = history->newest_soh;
    history->newest_soh = soh;
    history->newest_cycle = point->cycle;
    history->cycle_sum += (float)point->cycle;
    history->soh_sum += soh;
    if (++history->count % history->run) return;
    history->knot_cycles[history->length] = history->cycle_sum / (float)history->run;
    history->knot_soh[history->length] = history->soh_sum / (float)history->run;
    history->cycle_sum = history->soh_sum = 0;
    if (++history->length < EDGE_RUL_MOST_KNOTS) return;
    history->length /= 2;
    history->run *= 2;
    for (int i = 0; i < history->length; i++) {
        history->knot_cycles[i] = (history->knot_cycles[2 * i] + history->knot_cycles[2 * i + 1]) / 2;
        history->knot_soh[i] = (history->knot_soh[2 * i] + history->knot_soh[2 * i + 1]) / 2;
    }
}

typedef struct {
    float cycle, soh;
} knot;

/* The run that is still open counts as one more knot. */
static int32_t knot_count(const edge_rul_history *history) {
    return history->length + (history->count % history->run != 0);
}

static knot knot_at(const edge_rul_history *history, int32_t place) {
    knot found;
    if (place < history->length) {
        found.cycle = history->knot_cycles[place];
        found.soh = history->knot_soh[place];
    } else {
        const float readings = (float)(history->count % history->run);
        found.cycle = history->cycle_sum / readings;
        found.soh = history->soh_sum / readings;
    }
    return found;
}

/* Interpolate the knots at evenly spaced cycles, from `from_cycle` to `to_cycle`. */
static void resample(const edge_rul_history *history, float from_cycle, float to_cycle, float soh[POINTS]) {
    const int32_t count = knot_count(history);
    int32_t next = 0;
    knot before = knot_at(history, 0), after = before;
    for (int i = 0; i < POINTS; i++) {
        const float cycle = i == POINTS - 1 ? to_cycle : from_cycle + (to_cycle - from_cycle) * (float)i / (POINTS - 1);
        while (next < count && after.cycle <= cycle) {
            before = after;
            if (++next < count) after = knot_at(history, next);
        }
        const bool is_inside = next > 0 && next < count;
        const float share = is_inside ? (cycle - before.cycle) / (after.cycle - before.cycle) : 0;
        soh[i] = before.soh + share * (after.soh - before.soh);
    }
}

#if MODEL_USES_CONTEXT
/* A Wiener filter over orthogonal polynomials. A clean curve is left as it is, and a noisy one tends to a line. */
static void smooth(float soh[POINTS], float noise_soh, edge_rul_facts *facts) {
    /* Summing offsets from the first value keeps single precision's rounding small. */
    float offset_sum = 0, squares = 0, strengths[MODEL_TERMS];
    for (int i = 0; i < POINTS; i++) offset_sum += soh[i] - soh[0];
    const float mean_soh = soh[0] + offset_sum / POINTS;
    for (int i = 0; i < POINTS; i++) soh[i] -= mean_soh;
    for (int term = 0; term < MODEL_TERMS; term++) {
        float sum = 0;
        for (int i = 0; i < POINTS; i++) sum += edge_rul_terms[term][i] * soh[i];
        strengths[term] = sum / POINTS;
        for (int i = 0; i < POINTS; i++) soh[i] -= strengths[term] * edge_rul_terms[term][i];
    }
    for (int i = 0; i < POINTS; i++) squares += square(soh[i]);
    facts->scatter_soh = sqrtf(squares / POINTS);

    const float lasting_soh = lesser(facts->scatter_soh, FORMAT2_MOST_SCATTER_PER_NOISE * noise_soh);
    const float variance = square(noise_soh) / facts->readings + square(FORMAT2_LASTING_SCATTER_SHARE * lasting_soh);
    const float detail_gain = 1 / (1 + variance / square(edge_rul_term_spreads_soh[MODEL_TERMS]));
    facts->error_soh = sqrtf(variance);
    for (int i = 0; i < POINTS; i++) soh[i] *= detail_gain;
    for (int term = 0; term < MODEL_TERMS; term++) {
        const float strength = strengths[term] / (1 + variance / square(edge_rul_term_spreads_soh[term]));
        for (int i = 0; i < POINTS; i++) soh[i] += strength * edge_rul_terms[term][i];
    }
    for (int i = 0; i < POINTS; i++) soh[i] += mean_soh;
}

/* Resample the smoothed history over the whole age, and return its SoH at the first knot. */
static float sample_age(const edge_rul_history *history, float stated_soh, float soh[POINTS], edge_rul_facts *facts) {
    const float from_cycle = knot_at(history, 0).cycle, to_cycle = knot_at(history, knot_count(history) - 1).cycle;
    float seen[POINTS], noise_soh = 0;
    if (history->count > 2) {
        noise_soh = lesser(facts->roughness_soh, FORMAT2_NOISE_PER_RISE * history->rise_sum / (facts->readings - 2));
    }
    resample(history, from_cycle, to_cycle, seen);
    smooth(seen, greater(noise_soh, stated_soh), facts);
    const float places_per_cycle = to_cycle > from_cycle ? (POINTS - 1) / (to_cycle - from_cycle) : 0;
    for (int i = 0; i < POINTS; i++) {
        const float cycle = facts->age_cycles * (float)(i + 1) / POINTS;
        soh[i] = at_place(seen, POINTS, (cycle - from_cycle) * places_per_cycle);
    }
    return seen[0];
}
#else
static float sample_age(const edge_rul_history *history, float stated_soh, float soh[POINTS], edge_rul_facts *facts) {
    (void)stated_soh;
    resample(history, facts->age_cycles / POINTS, facts->age_cycles, soh);
    return knot_at(history, 0).soh;
}
#endif

/* The unseen past before the first reading is a line down from a new cell's SoH. */
void edge_rul_history_view(const edge_rul_known *known, float soh[POINTS], edge_rul_facts *facts) {
    const edge_rul_history *history = &known->history;
    const edge_rul_weighting *stated = &known->weighting;
    const float stated_soh =
        stated->count > 0 ? lesser(sqrtf(stated->count / stated->precision_sum), NOISE_MOST_TYPICAL_SOH) : 0;
    facts->age_cycles = greater((float)history->newest_cycle, 1);
    facts->seen_share = 1 - greater((float)(history->first_cycle - 1), 0) / facts->age_cycles;
    facts->readings = (float)history->count;
    facts->roughness_soh = HISTORY_UNKNOWN_ROUGHNESS_SOH;
    facts->error_soh = facts->scatter_soh = 0;
    if (history->count > 2) facts->roughness_soh = history->rough_sum / (facts->readings - 2);
    const float lost_soh = greater(MODEL_NEW_SOH - sample_age(history, stated_soh, soh, facts), 0);
    facts->roughness_soh = greater(facts->roughness_soh, stated_soh);
    if (history->first_cycle <= 1) return;
    const float share_per_point = facts->age_cycles / POINTS / knot_at(history, 0).cycle;
    for (int i = 0; i < POINTS; i++) soh[i] += lost_soh * greater(1 - share_per_point * (float)(i + 1), 0);
}
