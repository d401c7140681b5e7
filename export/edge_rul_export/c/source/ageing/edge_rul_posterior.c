/* Weighs every curve by a battery's record. This follows edge_rul/models/ageing/posterior.py.
 *
 * There is no room for all the weights, so the bank is read twice: for the means, and then for the distributions.
 */
#include "edge_rul_private.h"

#define AMPLITUDES POSTERIOR_AMPLITUDES
#define DISTANCES POSTERIOR_DISTANCES
#define LEVEL_COUNT COUNT(edge_rul_health_levels)
#define MOST_LOGIT 14.508657f /* of a probability of 0.9999995 */
#define ROOT_TAU 2.5066283f

/* Whitened, the knots' errors are independent. The health when new then takes their mean, and the shapes the rest. */
typedef struct {
    const edge_rul_errors *errors;
    const edge_rul_knot *knots;
    edge_rul_curves curves;
    float ones[KNOTS], to_now[KNOTS], log_soh[KNOTS];
    float precision, mean_soh, excess, carried, wandered, variance;
} evidence;

/* One shape, at each of its amplitudes. */
typedef struct {
    edge_rul_shape shape;
    float past[KNOTS], losses[KNOTS], now, variance;
    float amplitudes[AMPLITUDES], log_weights[AMPLITUDES], health[AMPLITUDES], when_new[AMPLITUDES], left[AMPLITUDES];
} fit;

/* Sums over the curves, each weighted by its likelihood over the best one's so far. */
enum { WEIGHT, MEAN, SQUARES, WHEN_NEW, LEFT, LOSSES, PAST = LOSSES + KNOTS, SUMS = PAST + KNOTS };

/* The weight on each side of a level. Both are summed, because the smaller would be lost in a difference. */
typedef struct {
    float below, above;
} sides;

static float bounded_exp(float value) { return median_of_three(1 / CONTRACT_MOST_SOH, expf(value), CONTRACT_MOST_SOH); }

/* The part of two knots' covariance that is the battery's own. */
static float of_health(const evidence *seen, int i, int j) {
    const float *walked = seen->errors->walked;
    return lesser(seen->knots[i].steps, seen->knots[j].steps) + lesser(walked[i], walked[j]);
}

static void gather_evidence(evidence *seen) {
    const int count = seen->errors->count;
    float values[KNOTS];
    int newest = 0;
    for (int i = 0; i < count; i++) newest = of_health(seen, i, i) > of_health(seen, newest, newest) ? i : newest;
    for (int i = 0; i < KNOTS; i++) values[i] = 1;
    edge_rul_whiten(seen->errors, values, seen->ones);
    for (int i = 0; i < count; i++) values[i] = of_health(seen, newest, i);
    edge_rul_whiten(seen->errors, values, seen->to_now);
    for (int i = 0; i < count; i++) values[i] = logf(seen->knots[i].soh);
    edge_rul_whiten(seen->errors, values, seen->log_soh);
    seen->precision = dot(seen->ones, seen->ones, count);
    seen->mean_soh = dot(seen->ones, seen->log_soh, count) / seen->precision;
    for (int i = 0; i < count; i++) seen->log_soh[i] -= seen->mean_soh * seen->ones[i];
    /* Health far above the rating shows that the rating is not this battery's. */
    const float usual = POSTERIOR_REACH * sqrtf(square(MODEL_LEAST_NEW_SPREAD) + 1 / seen->precision);
    seen->excess = greater(seen->mean_soh - usual, 0);
    seen->carried = dot(seen->to_now, seen->ones, count);
    seen->wandered = dot(seen->to_now, seen->log_soh, count);
    seen->variance = greater(of_health(seen, newest, newest) - dot(seen->to_now, seen->to_now, count), 1e-10f);
}

/* Choose amplitudes where both the knots and the prior put weight, and set each one's log prior. */
static void choose_amplitudes(float likeliest, float error, float stagger, fit *own) {
    const float reach = POSTERIOR_REACH, spread = own->shape.spread;
    const float least = logf(greater(likeliest - reach * error, 1e-30f));
    const float most = logf(greater(likeliest, 0) + reach * error);
    const float low = greater(least, lesser(-reach * spread, most - reach));
    const float width = greater(lesser(most, greater(reach * spread, least + reach)) - low, 1e-9f);
    for (int i = 0; i < AMPLITUDES; i++) {
        const float log_amplitude = low + width * ((float)i + stagger) / AMPLITUDES;
        const float tail = quick_log(1 + square(log_amplitude / spread) / POSTERIOR_TAIL_DEGREES);
        own->amplitudes[i] = expf(log_amplitude);
        own->log_weights[i] = quick_log(width / spread) - (POSTERIOR_TAIL_DEGREES + 1) / 2.0f * tail;
    }
}

/* A knee that has begun is as likely as a knee at the loss that it began at. */
static float log_knee_prior(float loss, float share) {
    const float deviations = logf(greater(loss, 1e-30f) / MODEL_KNEE_LOSS_MEDIAN) / MODEL_KNEE_LOSS_SPREAD;
    return -square(deviations) / 2 - logf(ROOT_TAU * MODEL_KNEE_LOSS_SPREAD * share);
}

static void fit_shape(const evidence *seen, int number, fit *own) {
    const int count = seen->errors->count;
    edge_rul_shape_start(&seen->curves, number, &own->shape);
    own->now = edge_rul_shape_loss(&seen->curves, &own->shape, count, 0);
    const float steeper = SHAPE(knee_rate, number) - 1, at_knee = SHAPE(knee_share, number) * own->now;
    const float now = own->now + steeper * (own->now - at_knee);
    for (int i = 0; i < count; i++) {
        const float loss = edge_rul_shape_loss(&seen->curves, &own->shape, i, 0);
        own->past[i] = loss + steeper * greater(loss - at_knee, 0);
    }
    edge_rul_whiten(seen->errors, own->past, own->losses);
    const float mean_loss = dot(own->losses, seen->ones, count) / seen->precision;
    for (int i = 0; i < count; i++) own->losses[i] -= mean_loss * seen->ones[i];
    const float new_variance = square(SHAPE(new_spread, number)) + square(POSTERIOR_REACH * seen->excess);
    const float mean_variance = new_variance + 1 / seen->precision;

    /* The likelihood of the amplitude is a normal curve. */
    const float curvature = dot(own->losses, own->losses, count) + square(mean_loss) / mean_variance + 1e-12f;
    const float slope = dot(own->losses, seen->log_soh, count) + mean_loss * seen->mean_soh / mean_variance;
    const float likeliest = -slope / curvature, to_now = dot(own->losses, seen->to_now, count);
    const float level_cost = (square(seen->mean_soh) / mean_variance + logf(mean_variance)) / 2;
    choose_amplitudes(likeliest, 1 / sqrtf(curvature), SHAPE(stagger, number), own);
    own->variance = seen->variance + square(1 - seen->carried) * new_variance / mean_variance / seen->precision;
    for (int i = 0; i < AMPLITUDES; i++) {
        const float amplitude = own->amplitudes[i], start = seen->mean_soh + amplitude * mean_loss;
        own->log_weights[i] += curvature * amplitude * (likeliest - amplitude / 2) - level_cost;
        if (steeper != 0) own->log_weights[i] += log_knee_prior(amplitude * at_knee, SHAPE(knee_share, number));
        /* What the knots leave unexplained says how far health has wandered from the curve. */
        own->when_new[i] = start * new_variance / mean_variance;
        own->left[i] = start / seen->precision / mean_variance;
        own->health[i] = own->when_new[i] + seen->wandered + amplitude * (to_now - now) + seen->carried * own->left[i];
    }
}

/* Return the best curve's log weight. Health is summed from `origin`, so that its squares keep their precision. */
static float find_means(const evidence *seen, float origin, float means[SUMS]) {
    float best = -FLT_MAX;
    fit own;
    for (int i = 0; i < SUMS; i++) means[i] = 0;
    for (int number = 0; number < MODEL_SHAPES; number++) {
        fit_shape(seen, number, &own);
        float top = best, amplitude = 0;
        for (int i = 0; i < AMPLITUDES; i++) top = greater(top, own.log_weights[i]);
        if (top > best) {
            const float kept = expf(best - top);
            for (int i = 0; i < SUMS; i++) means[i] *= kept;
            best = top;
        }
        for (int i = 0; i < AMPLITUDES; i++) {
            const float weight = quick_exp(own.log_weights[i] - best);
            amplitude += weight * own.amplitudes[i];
            means[WEIGHT] += weight;
            means[MEAN] += weight * (own.health[i] - origin);
            means[SQUARES] += weight * (own.variance + square(own.health[i] - origin));
            means[WHEN_NEW] += weight * own.when_new[i];
            means[LEFT] += weight * own.left[i];
        }
        for (int i = 0; i < seen->errors->count; i++) {
            means[LOSSES + i] += amplitude * own.losses[i];
            means[PAST + i] += amplitude * own.past[i];
        }
    }
    for (int i = SUMS - 1; i >= 0 && means[WEIGHT] > 0; i--) means[i] /= means[WEIGHT];
    return best;
}

/* The mean curve gives the scale of the readings, and the health at every knot. */
static void judge_knots(const evidence *seen, const float means[SUMS], edge_rul_posterior *found) {
    const int count = seen->errors->count;
    float residuals[KNOTS], sum = 0;
    for (int i = 0; i < count; i++) residuals[i] = seen->log_soh[i] + means[LOSSES + i] + means[LEFT] * seen->ones[i];
    edge_rul_whiten_transposed(seen->errors, residuals);
    for (int i = 0; i < count; i++) {
        float log_soh = means[WHEN_NEW] - means[PAST + i];
        for (int j = 0; j < count; j++) log_soh += of_health(seen, i, j) * residuals[j];
        found->knot_soh[i] = bounded_exp(log_soh);
        sum += residuals[i];
    }
    found->scale = bounded_exp(seen->errors->scale_variance * sum);
}

/* Add one curve, whose health lies `margin` below the level after a further loss. */
INLINED void add_curve(sides *sums, float weight, float margin, float variance, float loss) {
    const float spread = sqrtf(variance + square((margin < 0 ? POSTERIOR_FASTER : POSTERIOR_SLOWER) * loss));
    const float odds = quick_exp(-lesser(POSTERIOR_LOGISTIC_PER_NORMAL * fabsf(margin) / spread, 2 * MOST_LOGIT));
    const float likelier = weight / (1 + odds);
    sums->below += margin < 0 ? odds * likelier : likelier;
    sums->above += margin < 0 ? likelier : odds * likelier;
}

/* The places, counted from 0, at which the weight below reaches a half, 5% and 95%. */
static void find_places(const sides *sums, int count, float places[3]) {
    const float logits[3] = {0, -logf(19), logf(19)};
    for (int end = 0; end < 3; end++) {
        float before = -INFINITY;
        places[end] = (float)(count - 1);
        for (int i = 0; i < count; i++) {
            const float logit = median_of_three(-MOST_LOGIT, logf(sums[i].below / sums[i].above), MOST_LOGIT);
            if (logit > logits[end]) {
                places[end] = i ? (float)i - (logit - logits[end]) / (logit - before) : 0;
                break;
            }
            before = greater(before, logit);
        }
    }
}

/* Find the health's interval and, for a horizon above 0, the distances to the threshold. */
static void find_distributions(const evidence *seen, float best, float mean, float spread, float threshold,
                               float horizon, edge_rul_posterior *found) {
    const float nearest = POSTERIOR_NEAREST_SHARE * horizon;
    float distances[DISTANCES], logs[DISTANCES], places[3];
    sides now[LEVEL_COUNT] = {{0, 0}}, ahead[DISTANCES] = {{0, 0}};
    fit own;
    for (int i = 0; i < DISTANCES; i++) {
        distances[i] = i ? nearest / powf(POSTERIOR_NEAREST_SHARE, (float)(i - 1) / (DISTANCES - 2)) : 0;
    }
    for (int number = 0; number < MODEL_SHAPES; number++) {
        float weights[AMPLITUDES], total = 0;
        fit_shape(seen, number, &own);
        for (int i = 0; i < AMPLITUDES; i++) {
            weights[i] = quick_exp(own.log_weights[i] - best);
            if (!(weights[i] > POSTERIOR_NEGLIGIBLE_WEIGHT)) weights[i] = 0;
            total += weights[i];
            for (int level = 0; weights[i] > 0 && level < LEVEL_COUNT; level++) {
                const float margin = mean + edge_rul_health_levels[level] * spread - own.health[i];
                add_curve(&now[level], weights[i], margin, own.variance, 0);
            }
        }
        for (int step = 0; total > 0 && horizon > 0 && step < DISTANCES; step++) {
            const float distance = distances[step], span = seen->curves.span;
            const float further =
                edge_rul_shape_loss(&seen->curves, &own.shape, seen->curves.count, distance) - own.now;
            /* Past one more record's length, the doubt about the rate has taken over from the walk. */
            const float variance = own.variance + seen->errors->walk * distance / (distance + span);
            for (int i = 0; i < AMPLITUDES; i++) {
                const float loss = lesser(own.amplitudes[i] * SHAPE(knee_rate, number) * further, 1e15f);
                const float margin = threshold - own.health[i] + loss;
                if (weights[i] > 0) add_curve(&ahead[step], weights[i], margin, variance, loss);
            }
        }
    }
    find_places(now, LEVEL_COUNT, places);
    for (int end = 0; end < 3; end++) {
        const float log_soh = mean + at_place(edge_rul_health_levels, LEVEL_COUNT, places[end]) * spread;
        found->soh[end] = bounded_exp(log_soh);
    }
    if (!(horizon > 0)) return;
    find_places(ahead, DISTANCES, places);
    for (int i = 0; i < DISTANCES; i++) logs[i] = logf(distances[i] / nearest + 1);
    for (int end = 0; end < 3; end++) found->ends[end] = nearest * (expf(at_place(logs, DISTANCES, places[end])) - 1);
}

/* A laboratory counts cycles, runs them quickly, measures precisely, and tests few cells that are made to last. */
static float bench_share(const edge_rul_known *known, const edge_rul_use *use) {
    const edge_rul_noise noise = edge_rul_record_noise(&known->record);
    const edge_rul_record *record = &known->record;
    const float cycles_apart = ((float)record->newest.cycle - record->knots[0].cycle) / (float)record->count;
    const float signs_of_service[] = {
        noise.known_soh * powf(greater(cycles_apart, 1), POSTERIOR_BENCH_SPARSE_POWER) / POSTERIOR_BENCH_NOISE_SOH,
        noise.scale_error / POSTERIOR_BENCH_NOISE_SOH,
        known->rated_cycles / POSTERIOR_BENCH_RATED_CYCLES,
        use->is_dated ? POSTERIOR_BENCH_CYCLES_PER_YEAR / greater(use->busy_pace, 1) : 0,
    };
    float share = 1;
    for (int i = 0; i < COUNT(signs_of_service); i++) share /= 1 + powf(signs_of_service[i], POSTERIOR_BENCH_SHARPNESS);
    return share;
}

NOT_INLINED static bool weigh_curves(const edge_rul_known *known, const edge_rul_use *use,
                                     const edge_rul_errors *errors, float horizon, edge_rul_posterior *found) {
    const float origin = logf(known->record.knots[errors->count - 1].soh);
    float means[SUMS];
    evidence seen;
    seen.errors = errors;
    seen.knots = known->record.knots;
    edge_rul_curves_start(&seen.curves, known, use, found->bench);
    gather_evidence(&seen);
    const float best = find_means(&seen, origin, means);
    if (!(means[WEIGHT] > 0) || !isfinite(means[SQUARES])) return false;
    const float variance = greater(means[SQUARES] - square(means[MEAN]), seen.variance);
    judge_knots(&seen, means, found);
    found->scale_doubt = sqrtf(lesser(variance, errors->scale_variance));
    find_distributions(&seen, best, origin + means[MEAN], sqrtf(variance), logf(known->eol_soh), horizon, found);
    return true;
}

bool edge_rul_find_posterior(const edge_rul_known *known, const edge_rul_use *use, float horizon,
                             edge_rul_posterior *found) {
    edge_rul_errors errors;
    found->bench = bench_share(known, use);
    edge_rul_find_errors(&known->record, use->is_dated ? 1 - found->bench : 0, &errors);
    return weigh_curves(known, use, &errors, horizon, found);
}
