/* Finds the stored moments that look most like the present, and predicts from what followed them in sibling cells.
 * This follows edge_rul/models/fleet/matching.py.
 */
#include "edge_rul_private.h"

/* The moments are stored in blocks, one feature after another, so that a block's distances vectorise.
 * A model without siblings stores only the features of the outline. */
static void measure_block(int block, const float *summary, const float *metric, float distances[MODEL_BLOCK]) {
    float sums[MODEL_BLOCK] = {0};
    for (int feature = 0, used = 0; feature < MODEL_CURVE_INPUTS; feature++) {
        if (!(metric[feature] > 0)) continue;
        const int16_t *stored = edge_rul_moments[block][MODEL_HAS_SIBLINGS ? feature : used++];
        const float scale = metric[feature] * edge_rul_moments_scale, own = metric[feature] * summary[feature];
        for (int i = 0; i < MODEL_BLOCK; i++) sums[i] += square(scale * stored[i] - own);
    }
    for (int i = 0; i < MODEL_BLOCK; i++) distances[i] = sums[i];
}

/* The last block is filled up with copies of the last moment, which cannot change the least distance. */
static float outline_distance(const float *summary) {
    float least = INFINITY, distances[MODEL_BLOCK];
    for (int block = 0; block * MODEL_BLOCK < MODEL_MOMENTS; block++) {
        measure_block(block, summary, edge_rul_outline_metric, distances);
        for (int i = 0; i < MODEL_BLOCK; i++) least = lesser(least, distances[i]);
    }
    return least;
}

#if MODEL_HAS_SIBLINGS
#define VOTERS (MODEL_MOMENTS > MATCHING_NEIGHBOURS ? MATCHING_NEIGHBOURS : MODEL_MOMENTS - 1)
#define LEAST_CLOSENESS 1e-12f /* keeps the sum of the weights above zero */

typedef struct {
    float key;
    int number;
} ranked;

/* Put an entry into a sorted list, whose entry at `last` is given up. */
static void rank(ranked *list, int last, float key, int number) {
    for (; last && list[last - 1].key > key; last--) list[last] = list[last - 1];
    list[last].key = key;
    list[last].number = number;
}

/* The nearest moments by their squared distance, with one more that marks the edge of the neighbourhood. */
static void find_neighbours(const float *summary, ranked neighbours[VOTERS + 1]) {
    float distances[MODEL_BLOCK];
    for (int i = 0; i <= VOTERS; i++) rank(neighbours, i, INFINITY, 0);
    for (int first = 0; first < MODEL_MOMENTS; first += MODEL_BLOCK) {
        measure_block(first / MODEL_BLOCK, summary, edge_rul_sibling_metric, distances);
        for (int i = 0; i < MODEL_BLOCK && first + i < MODEL_MOMENTS; i++) {
            if (distances[i] < neighbours[VOTERS].key) rank(neighbours, VOTERS, distances[i], first + i);
        }
    }
}

/* All siblings' curves lie one after another on a rising axis. This is a knot's place, seen from one sibling. */
static float place_of(int knot, int sibling) {
    return MATCHING_SIBLING_SPACING * (float)(knot / MODEL_CURVE_KNOTS - sibling) - edge_rul_curve_soh[knot];
}

static float cycle_at(int sibling, float soh) {
    const int last = (int)(sizeof edge_rul_curve_soh / sizeof(float)) - 1;
    int after = sibling * MODEL_CURVE_KNOTS;
    while (after <= last && place_of(after, sibling) <= -soh) after++;
    if (after == 0 || after > last) return edge_rul_curve_cycles[after ? last : 0];
    const float from = place_of(after - 1, sibling), share = (-soh - from) / (place_of(after, sibling) - from);
    const float from_cycle = edge_rul_curve_cycles[after - 1];
    return from_cycle + share * (edge_rul_curve_cycles[after] - from_cycle);
}

static float closeness(const ranked *neighbours, int place) {
    const float ratio = (neighbours[0].key + MATCHING_SOFTENING) / (neighbours[place].key + MATCHING_SOFTENING);
    return powf(ratio, MODEL_SHARPNESS);
}

/* The trimmed mean of the log ratios at which the neighbours lost `margin_soh` more, and their mean deviation. */
static void vote(const edge_rul_features *features, float margin_soh, edge_rul_match *match) {
    ranked neighbours[VOTERS + 1], votes[VOTERS];
    float weights[VOTERS], total = 0, passed = 0;
    find_neighbours(features->summary, neighbours);
    match->distance = neighbours[0].key;
    const float edge = closeness(neighbours, VOTERS);
    for (int i = 0; i < VOTERS; i++) {
        const int moment = neighbours[i].number;
        const float then_cycles = edge_rul_moment_cycles[moment];
        const float left_cycles =
            cycle_at(edge_rul_moment_siblings[moment], edge_rul_moment_soh[moment] - margin_soh) - then_cycles;
        const float log_ratio = log_ratio_of(left_cycles / sqrtf(then_cycles * features->facts.age_cycles));
        const float nearness = closeness(neighbours, i) - edge + LEAST_CLOSENESS;
        total += weights[i] = edge_rul_moment_weights[moment] * nearness / (1 + expf(log_ratio));
        rank(votes, i, log_ratio, i);
    }
    for (int i = 0; i < VOTERS; i++) {
        const float from = greater(passed, MATCHING_TRIMMED);
        passed += weights[votes[i].number] / total;
        const float kept = greater(lesser(passed, 1 - MATCHING_TRIMMED) - from, 0);
        match->log_ratio += kept * votes[i].key / (1 - 2 * MATCHING_TRIMMED);
    }
    for (int i = 0; i < VOTERS; i++) {
        match->spread += weights[votes[i].number] / total * fabsf(votes[i].key - match->log_ratio);
    }
}
#endif

edge_rul_match edge_rul_match_moments(const edge_rul_features *features, float margin_soh) {
    edge_rul_match match = {0, 0, 0, outline_distance(features->summary)};
#if MODEL_HAS_SIBLINGS
    vote(features, margin_soh, &match);
#else
    (void)margin_soh;
#endif
    return match;
}
