/* Runs the members, and joins their predictions. This follows tracker.py, kernel_head.py and blend.py in
 * edge_rul/models/fleet. */
#include "edge_rul_private.h"

typedef struct {
    float lstm[MODEL_OUTPUTS], lssvr, roughness_soh;
    edge_rul_match match;
} predictions;

#if MODEL_HAS_SIBLINGS
#define LSSVR_INPUTS (MODEL_SUMMARY_INPUTS + MODEL_LEVEL_INPUTS)

/* A linear trend, and an expansion in Gaussian kernels around it. */
static float run_lssvr(const float *summary, const float *level) {
    float squared_distances[MODEL_LSSVR_VECTORS] = {0}, log_ratio = MODEL_LSSVR_BIAS;
    for (int i = 0; i < LSSVR_INPUTS; i++) {
        const float input = i < MODEL_SUMMARY_INPUTS ? summary[i] : level[i - MODEL_SUMMARY_INPUTS];
        log_ratio += input * edge_rul_lssvr_trend[i];
        for (int vector = 0; vector < MODEL_LSSVR_VECTORS; vector++) {
            squared_distances[vector] += square(input * edge_rul_lssvr_scales[i] - edge_rul_lssvr_vectors[i][vector]);
        }
    }
    for (int vector = 0; vector < MODEL_LSSVR_VECTORS; vector++) {
        const float kernel = expf(squared_distances[vector] / (-2 * square(MODEL_LSSVR_WIDTH)));
        log_ratio += edge_rul_lssvr_coefficients[vector] * kernel;
    }
    return log_ratio;
}
#endif

static void run_members(const edge_rul_features *features, float level_soh, predictions *members) {
    float level[MODEL_LEVEL_INPUTS];
    edge_rul_describe_level(features, level_soh, level);
    edge_rul_run_networks(features, level, members->lstm);
    members->match = edge_rul_match_moments(features, greater(features->now_soh - level_soh, 0));
#if MODEL_HAS_SIBLINGS
    const edge_rul_facts *facts = &features->facts;
    members->lssvr = run_lssvr(features->summary, level);
    members->roughness_soh = facts->roughness_soh;
    /* Noise and an unseen past move a cell's outline without making it unfamiliar. */
    members->match.outline_distance -= square(TRACKER_OUTLINE_PER_ROUGHNESS * facts->roughness_soh) / facts->readings +
                                       TRACKER_OUTLINE_PER_UNSEEN_SHARE * (1 - facts->seen_share);
#else
    members->lssvr = members->match.log_ratio = members->lstm[0];
    members->roughness_soh = 0;
#endif
}

edge_rul_ratios edge_rul_predict(const edge_rul_features *features, float level_soh) {
    predictions members;
    run_members(features, level_soh, &members);
    const edge_rul_match *match = &members.match;

    /* Far from any stored example, the LSTM takes over from the two members that remember examples. */
    const float strangeness = match->outline_distance / MODEL_UNFAMILIAR_DISTANCE;
    const float novelty = lesser(logf(greater(strangeness, 1)), BLEND_MOST_NOVELTY);
    const float nearness = 1 / (1 + square(match->distance / MODEL_FAR_DISTANCE)) / (1 + novelty);
    const float matching = nearness * MODEL_MATCHING_WEIGHT, lssvr = nearness * MODEL_LSSVR_WEIGHT;
    const float lstm = 1 - matching - lssvr;
    const float middle = lstm * members.lstm[0] + matching * match->log_ratio + lssvr * members.lssvr;

    const float variance = lstm * square(members.lstm[0] - middle) + matching * square(match->log_ratio - middle) +
                           lssvr * square(members.lssvr - middle);
    const float shared = BLEND_DISAGREEMENT_WEIGHT * variance + square(BLEND_LEAST_HALF_WIDTH) +
                         BLEND_NEIGHBOUR_SPREAD_WEIGHT * matching * square(match->spread);
    const float excess_roughness_soh = greater(members.roughness_soh - BLEND_LABORATORY_ROUGHNESS_SOH, 0);
    const float allowance = BLEND_NOVELTY_WIDENING * novelty + MODEL_ROUGHNESS_WIDENING * excess_roughness_soh;
    float spans[2];
    for (int side = 0; side < 2; side++) {
        const float spread = (1 - matching) * square(members.lstm[1 + side]) + shared;
        spans[side] = MODEL_WIDENING * powf(spread, MODEL_SPREAD_POWER) + allowance;
    }
    const float above = greater(MODEL_UPPER_SHARE * spans[1], members.lstm[2] - BLEND_TAIL_SPAN);
    const edge_rul_ratios ratios = {middle, middle - spans[0], middle + above, strangeness > 1};
    return ratios;
}
