/* How the knots depart from any smooth curve. This follows edge_rul/models/ageing/covariance.py.
 *
 * It works on the changes from knot to knot. Large errors that knots share then cancel before they are added to the
 * small ones, which lets single precision factor the matrix. The likelihood and the whitened values stay the same.
 */
#include "edge_rul_private.h"

#define MOST_VARIANCE 1.0f /* A knot that is less certain says nothing, and would drown its neighbours in rounding. */
#define ROUNDING_SHARE 2e-6f /* is added to the diagonal, which keeps the matrix positive */

enum { WALK, DRIFT, SEASON, SIZES };

typedef struct {
    int count;
    const edge_rul_knot *knots;
    float outdoors, scatter, floor_variance, range_squared;
    float along[KNOTS], walked[KNOTS], trend[KNOTS], bend[KNOTS];
    float drift[TRIANGLE];
} parts;

static float change(const float *values, int i) { return i ? values[i] - values[i - 1] : values[0]; }

/* Scale the values from 0 at the least to 1 at the most, and return their range. */
static float make_shares(float *values, int count) {
    float least = values[0], most = values[0];
    for (int i = 0; i < count; i++) {
        least = lesser(least, values[i]);
        most = greater(most, values[i]);
    }
    for (int i = 0; i < count; i++) values[i] = most > least ? (values[i] - least) / (most - least) : 0;
    return most - least;
}

/* The covariance of two changes in a random walk that has reached these variances. */
static float walk_between(const float *variances, int i, int j) {
    if (!i) return variances[0];
    const float later = lesser(variances[i], variances[j]) - lesser(variances[i - 1], variances[j]);
    return j ? later - (lesser(variances[i], variances[j - 1]) - lesser(variances[i - 1], variances[j - 1])) : later;
}

static float drift_at(const float *along, int i, int j) {
    return i < 0 || j < 0 ? 0 : expf(-fabsf(along[i] - along[j]) / COVARIANCE_DRIFT_SHARE);
}

static float noise_variance(const parts *own, int i) {
    return i < 0 ? 0 : lesser(square(own->scatter) / own->knots[i].weight, MOST_VARIANCE) + own->floor_variance;
}

/* Set where each knot lies, by age and on the walk's own clock. */
static void place_knots(parts *own, const float *centred) {
    const edge_rul_knot *knots = own->knots;
    float fade = 0;
    for (int i = 0; i < own->count; i++) {
        fade += (square(centred[i]) - square(own->scatter) / knots[i].weight) / (float)own->count;
        own->along[i] = knots_apart(knots, &knots[i]);
        own->trend[i] = knots[i].years;
        own->walked[i] = 0;
        for (int j = 0; j < own->count; j++) {
            const float apart = knots_apart(&knots[j], &knots[i]);
            own->walked[i] += (float)(1 + (apart > 0) - (apart < 0)) * knots[j].weight;
        }
    }
    /* An even fade has a range of the root of 12 standard deviations. */
    own->range_squared = 12 * greater(fade, 0) + square(COVARIANCE_LEAST_RANGE) +
                         square(COVARIANCE_RANGE_PER_ROOT_YEAR) * make_shares(own->trend, own->count);
    make_shares(own->along, own->count);
    make_shares(own->walked, own->count);
    for (int i = 0; i < own->count; i++) {
        const float along = own->along[i];
        own->walked[i] = own->range_squared * (along + COVARIANCE_WALK_BY_READINGS * (own->walked[i] - along));
        own->trend[i] = COVARIANCE_TREND_SPREAD * powf(along, COVARIANCE_TREND_POWER);
        own->bend[i] = COVARIANCE_BEND_PER_RANGE * sqrtf(own->range_squared) * (along - sqrtf(along));
    }
}

/* Make the Cholesky factor, and return half the logarithm of the determinant. `shared` is a variance of the level. */
static float factorise(const parts *own, const float variances[SIZES], float shared, bool is_loose, float *factor) {
    float health[KNOTS], sine[KNOTS], cosine[KNOTS], log_root = 0;
    for (int i = 0; i < own->count; i++) {
        health[i] = own->knots[i].steps;
        sine[i] = own->outdoors * own->knots[i].sine;
        cosine[i] = own->outdoors * own->knots[i].cosine;
    }
    for (int i = 0, at = 0; i < own->count; i++) {
        const float *row = factor + at, *other = factor;
        for (int j = 0; j <= i; other += ++j, at++) {
            float sum = walk_between(health, i, j) + variances[WALK] * walk_between(own->walked, i, j) +
                        variances[DRIFT] * own->drift[at] +
                        variances[SEASON] * (change(sine, i) * change(sine, j) + change(cosine, i) * change(cosine, j));
            if (is_loose) {
                sum += change(own->trend, i) * change(own->trend, j) + change(own->bend, i) * change(own->bend, j);
            }
            if (j == i) sum += noise_variance(own, i) + (i ? noise_variance(own, i - 1) : shared);
            if (j == i) sum *= 1 + ROUNDING_SHARE;
            if (j == i - 1) sum -= noise_variance(own, j);
            for (int k = 0; k < j; k++) sum -= row[k] * other[k];
            /* No knot is known better than its own noise allows, whatever rounding says. */
            factor[at] = j < i ? sum / other[j] : sqrtf(greater(sum, noise_variance(own, i)));
        }
        log_root += logf(row[i]);
    }
    return log_root;
}

void edge_rul_whiten(const edge_rul_errors *errors, const float *values, float *white) {
    const float *row = errors->factor;
    for (int i = 0; i < errors->count; row += ++i) {
        float sum = change(values, i);
        for (int k = 0; k < i; k++) sum -= row[k] * white[k];
        white[i] = sum / row[i];
    }
}

void edge_rul_whiten_transposed(const edge_rul_errors *errors, float *values) {
    for (int i = errors->count - 1; i >= 0; i--) {
        const float *row = errors->factor + i * (i + 1) / 2;
        values[i] /= row[i];
        for (int k = 0; k < i; k++) values[k] -= row[k] * values[i];
    }
    for (int i = 0; i + 1 < errors->count; i++) values[i] -= values[i + 1];
}

/* Average the sizes' logarithms by how well each explains the knots, so that they change smoothly. */
static void find_variances(const parts *own, const float *centred, edge_rul_errors *errors, float variances[SIZES]) {
    float log_weights[COUNT(edge_rul_size_log_priors)], white[KNOTS], most = -INFINITY, total = 0;
    for (int trial = 0; trial < COUNT(log_weights); trial++) {
        for (int i = 0; i < SIZES; i++) variances[i] = expf(2 * edge_rul_log_sizes[trial][i]);
        const float log_root = factorise(own, variances, square(COVARIANCE_TREND_SPREAD), true, errors->factor);
        edge_rul_whiten(errors, centred, white);
        log_weights[trial] = edge_rul_size_log_priors[trial] - dot(white, white, own->count) / 2 - log_root;
        most = greater(most, log_weights[trial]);
    }
    float sums[SIZES] = {0};
    for (int trial = 0; trial < COUNT(log_weights); trial++) {
        const float weight = expf(log_weights[trial] - most);
        total += weight;
        for (int i = 0; i < SIZES; i++) sums[i] += weight * edge_rul_log_sizes[trial][i];
    }
    for (int i = 0; i < SIZES; i++) variances[i] = expf(2 * sums[i] / total);
}

void edge_rul_find_errors(const edge_rul_record *record, float outdoors, edge_rul_errors *errors) {
    const edge_rul_noise noise = edge_rul_record_noise(record);
    float centred[KNOTS], variances[SIZES], mean = 0;
    parts own;
    own.count = errors->count = (int)record->length;
    own.knots = record->knots;
    own.outdoors = outdoors;
    own.scatter = noise.scatter;
    own.floor_variance = square(record->rounding_soh) / 12 + square(RECORD_LEAST_NOISE_SOH);
    for (int i = 0; i < own.count; i++) mean += (centred[i] = logf(own.knots[i].soh)) / (float)own.count;
    for (int i = 0; i < own.count; i++) centred[i] -= mean;
    place_knots(&own, centred);
    for (int i = 0, at = 0; i < own.count; i++) {
        for (int j = 0; j <= i; j++) {
            const float later = drift_at(own.along, i, j) - drift_at(own.along, i - 1, j);
            const float earlier = drift_at(own.along, i, j - 1) - drift_at(own.along, i - 1, j - 1);
            own.drift[at++] = lesser(square(noise.soh), MOST_VARIANCE) * (later - earlier);
        }
    }
    find_variances(&own, centred, errors, variances);
    errors->scale_variance = square(noise.scale_error);
    factorise(&own, variances, errors->scale_variance, false, errors->factor);
    errors->walk = variances[WALK] * own.range_squared;
    for (int i = 0; i < own.count; i++) errors->walked[i] = variances[WALK] * own.walked[i];
}
