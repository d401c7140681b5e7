/* A bounded summary of a battery's trusted readings. This follows edge_rul/models/ageing/record.py. */
#include "edge_rul_private.h"

#define TAU 6.2831853f

static float stated_noise_soh(const edge_rul_point *point) {
    return point->noise_soh < 0 ? RECORD_USUAL_NOISE_SOH : greater(point->noise_soh, RECORD_LEAST_NOISE_SOH);
}

static float scatter_from(const edge_rul_record *record, float prior) {
    const float seen =
        lesser(RECORD_NOISE_PER_MEAN_MISS * record->mean_miss, RECORD_NOISE_PER_MEAN_RISE * record->mean_rise);
    const float compared = greater((float)record->count - 2, 0);
    return (RECORD_PRIOR_READINGS * prior + compared * seen) / (RECORD_PRIOR_READINGS + compared);
}

edge_rul_noise edge_rul_record_noise(const edge_rul_record *record) {
    const edge_rul_point *newest = &record->newest;
    edge_rul_noise noise;
    noise.scatter = scatter_from(record, 1);
    noise.soh = noise.scatter * stated_noise_soh(newest);
    noise.known_soh = newest->noise_soh < 0 ? scatter_from(record, 0) * RECORD_USUAL_NOISE_SOH : noise.soh;
    noise.known_soh = greater(noise.known_soh, record->rounding_soh);
    /* Of an undivided uncertainty, the error of scale is what the scatter does not explain. */
    const float unexplained = sqrtf(greater(1 - square(noise.scatter), square(RECORD_LEAST_SCALE_SHARE)));
    const float scale_soh = newest->scale_soh < 0 ? greater(newest->noise_soh, 0) * unexplained : newest->scale_soh;
    noise.scale_error = lesser(scale_soh / greater(newest->soh, RECORD_LEAST_SOH), 1);
    return noise;
}

/* Merge a knot with the next. */
static void merge(edge_rul_record *record, int place) {
    edge_rul_knot *own = &record->knots[place];
    const edge_rul_knot *other = own + 1;
    const float share = other->weight / (own->weight += other->weight);
    own->cycle += share * (other->cycle - own->cycle);
    own->years += share * (other->years - own->years);
    own->sine += share * (other->sine - own->sine);
    own->cosine += share * (other->cosine - own->cosine);
    own->steps += share * (other->steps - own->steps);
    own->soh += share * (other->soh - own->soh);
    record->length--;
    for (int i = place + 1; i < record->length; i++) record->knots[i] = record->knots[i + 1];
}

/* Knots stay densest at the start, where a battery settles, and at the end, where a knee first shows. */
static int closest_pair(const edge_rul_record *record) {
    const edge_rul_knot *first = record->knots, *last = first + record->length - 1;
    float least = INFINITY;
    int closest = 0;
    for (const edge_rul_knot *older = first; older < last; older++) {
        const float room = knots_apart(first, older + 1) * knots_apart(older, last);
        float cost = room > 0 ? square(knots_apart(older, older + 1)) / room : 0;
        if (older->steps != older[1].steps) cost += 1;
        if (cost < RECORD_CLEARLY_CLOSER * least) {
            least = cost;
            closest = (int)(older - first);
        }
    }
    return closest;
}

void edge_rul_record_add_knot(edge_rul_record *record, edge_rul_knot knot) {
    /* A run of one rounded value says when health passed that value, and not that it stood still. */
    if (record->length > 1) {
        const edge_rul_knot *pair = &record->knots[record->length - 2];
        if (pair[0].steps == pair[1].steps && pair[0].soh == pair[1].soh) merge(record, (int)record->length - 2);
    }
    knot.soh = greater(knot.soh, RECORD_LEAST_SOH);
    record->knots[record->length++] = knot;
    if (record->length > EDGE_RUL_RECORD_KNOTS) merge(record, closest_pair(record));
}

/* Learn the noise from how far the reading before this one lies from the line through its neighbours. */
static void learn_noise(edge_rul_record *record, const edge_rul_point *point) {
    const edge_rul_point *before = &record->before, *middle = &record->newest;
    const float span = points_apart(before, point), noise_soh = stated_noise_soh(point);
    const float share = span > 0 ? median_of_three(0, points_apart(before, middle) / span, 1) : 0.5f;
    const float miss_soh = fabsf(before->soh - middle->soh + share * (point->soh - before->soh));
    const float spread_soh = sqrtf(square((1 - share) * stated_noise_soh(before)) + square(stated_noise_soh(middle)) +
                                   square(share * noise_soh));
    const float memory = lesser((float)record->count - 1, RECORD_NOISE_MEMORY_READINGS);
    record->mean_miss += (miss_soh / spread_soh - record->mean_miss) / memory;
    record->mean_rise += (greater(point->soh - middle->soh, 0) / noise_soh - record->mean_rise) / memory;
}

void edge_rul_record_absorb(edge_rul_record *record, const edge_rul_point *point) {
    if (record->steps != record->absorbed_steps) record->since_step = 0;
    if (record->since_step > 1) learn_noise(record, point);
    if (record->since_step) {
        const float change_soh = fabsf(point->soh - record->newest.soh);
        if (change_soh > 0) record->least_change_soh = lesser(record->least_change_soh, change_soh);
        /* Only rounding makes a reading repeat. */
        if (record->rounding_soh > 0 || change_soh == 0) record->rounding_soh = record->least_change_soh;
    }
    record->before = record->newest;
    record->newest = *point;
    record->absorbed_steps = record->steps;
    if (record->since_step < 2) record->since_step++;
    if (record->count < INT32_MAX) record->count++;
    /* Whole years are left out, which keeps the angle precise. */
    const float angle = TAU * (point->years - floorf(point->years)), weight = 1 / square(stated_noise_soh(point));
    const edge_rul_knot knot = {
        weight, (float)point->cycle, point->years, sinf(angle), cosf(angle), record->steps, point->soh};
    edge_rul_record_add_knot(record, knot);
}

void edge_rul_record_rewind(edge_rul_record *record, float years) {
    for (int i = 0; i < record->length; i++) record->knots[i].years = lesser(record->knots[i].years, years);
}
