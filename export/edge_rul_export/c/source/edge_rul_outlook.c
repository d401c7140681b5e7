/* Works out a battery's health and what lies ahead of it, in cycles and in days. This follows follower.py, health.py
 * and outlook.py in edge_rul/models, and edge_rul/pace.py. */
#include "edge_rul_private.h"

/* `ends` are distances to the end of life, which are infinite past the horizon. */
typedef struct {
    float ends[3];
    bool in_years, unfamiliar, too_early;
} outlook;

static edge_rul_use use_of(const edge_rul_known *known) {
    const edge_rul_clock *clock = &known->age.clock;
    edge_rul_use use;
    CLEAR(use);
    use.cycle = (float)known->age.cycle;
    use.new_at_cycle = (float)known->age.new_at_cycle;
    /* One time alone may only be when a log was sent, so it counts only beside the owner's own date. */
    use.has_installed = clock->dated_s && known->installed_s;
    use.is_dated = clock->gaps || use.has_installed;
    if (!use.is_dated) return use;
    const float seen = lesser(clock->years / AGE_SHORTEST_PACE_YEARS, 1);
    use.years = clock->years;
    use.pace = seen * greater(edge_rul_clock_pace(clock), 0) + (1 - seen) * CONTRACT_USUAL_CYCLES_PER_YEAR;
    use.busy_pace = clock->timed_cycles ? expf(-clock->log_years / (float)clock->timed_cycles) : 0;
    use.dated_from_cycle = (float)clock->first_cycle;
    if (use.has_installed) use.installed_years = edge_rul_clock_years_at(clock, known->installed_s);
    return use;
}

/* For readings that are taken as they are, life ends, or resumes, when several in a row say so. */
static bool has_ended_as_read(const edge_rul_known *known) {
    for (int ago = 0; ago < FOLLOWER_RECENT_READINGS; ago++) {
        if ((known->below >> ago & EDGE_RUL_CONFIRMED) == EDGE_RUL_CONFIRMED) return true;
        if ((known->above >> ago & EDGE_RUL_CONFIRMED) == EDGE_RUL_CONFIRMED) return false;
    }
    return false;
}

static void take_as_read(const edge_rul_record *record, edge_rul_posterior *health) {
    const float noise_soh = CONTRACT_NINETY_PERCENT_DEVIATIONS * edge_rul_record_noise(record).soh;
    health->soh[MIDDLE] = record->newest.soh;
    health->soh[LOW] = greater(record->newest.soh - noise_soh, 0);
    health->soh[HIGH] = record->newest.soh + noise_soh;
    health->scale = 1;
    health->scale_doubt = 0;
    for (int i = 0; i < record->length; i++) health->knot_soh[i] = record->knots[i].soh;
}

/* The cycle at which health last fell below the threshold. A step falls at the first knot after it. */
static float crossing(const edge_rul_known *known, const float *soh) {
    const edge_rul_knot *knots = known->record.knots;
    const float below_soh = known->eol_soh - HEALTH_TIE_SOH;
    for (int32_t i = known->record.length - 1; i > 0; i--) {
        if (soh[i] >= below_soh || soh[i - 1] < below_soh) continue;
        const bool is_step = knots[i - 1].steps != knots[i].steps;
        const float share = is_step ? 1 : (soh[i - 1] - known->eol_soh) / (soh[i - 1] - soh[i]);
        return knots[i - 1].cycle + share * (knots[i].cycle - knots[i - 1].cycle);
    }
    return knots[soh[0] < below_soh ? 0 : known->record.length - 1].cycle;
}

/* The model counts from the newest trusted reading, and the estimate from the newest whose cycle is believed. */
static outlook predict_at(const edge_rul_cell *cell, const edge_rul_features *features, float threshold_soh) {
    edge_rul_ratios ratios = edge_rul_predict(features, threshold_soh);
    outlook found;
    found.in_years = false;
    found.too_early = MODEL_USES_CONTEXT && !(cell->known.rated_cycles > 0) &&
                      1 + left_per_age_of(ratios.high) > TRACKER_TOO_EARLY_RATIO * (1 + left_per_age_of(ratios.low));
#if EDGE_RUL_SIGNALS
    edge_rul_signals_refine(&cell->tuned, features, threshold_soh, &ratios);
#endif
    found.unfamiliar = ratios.unfamiliar;
    const float log_ratios[3] = {ratios.middle, ratios.low, ratios.high}, age_cycles = features->facts.age_cycles;
    for (int end = 0; end < 3; end++) {
        const float left = age_cycles * left_per_age_of(log_ratios[end]);
        const float since = (float)cell->known.age.cycle - age_cycles;
        found.ends[end] = left < TRACKER_HORIZON_CYCLES ? greater(left - since, 0) : INFINITY;
    }
    return found;
}

/* If every reading is off by a share, the true end comes when they cross a threshold that is off by as much. */
NOT_INLINED static outlook tracked(const edge_rul_cell *cell, const edge_rul_posterior *health) {
    const float threshold_soh = cell->known.eol_soh * health->scale;
    edge_rul_features features;
    edge_rul_describe(&cell->known, &features);
    outlook found = predict_at(cell, &features, threshold_soh);
    const float middle = found.ends[MIDDLE];
    if (health->scale_doubt > 0 && middle < INFINITY) {
        const float factor = expf(CONTRACT_NINETY_PERCENT_DEVIATIONS * health->scale_doubt);
        const float early = predict_at(cell, &features, threshold_soh * factor).ends[MIDDLE];
        const float late = predict_at(cell, &features, threshold_soh / factor).ends[MIDDLE];
        found.ends[LOW] = greater(middle - length_of(middle - found.ends[LOW], greater(middle - early, 0)), 0);
        found.ends[HIGH] = middle + length_of(found.ends[HIGH] - middle, greater(late - middle, 0));
    }
    return found;
}

static float age_of(const edge_rul_use *use) { return greater(use->is_dated ? use->years : use->cycle, 1e-3f); }

static float horizon_of(const edge_rul_use *use) {
    return use->is_dated ? OUTLOOK_HORIZON_YEARS : greater(OUTLOOK_HORIZON_CYCLES, OUTLOOK_HORIZON_AGES * age_of(use));
}

/* It is too early to tell while a record is short, shows little fade and leaves a wide interval. */
static bool is_too_early(const edge_rul_known *known, const edge_rul_use *use, const float *knot_soh,
                         const float *ends) {
    const float age = age_of(use);
    float least_soh = INFINITY, most_soh = 0;
    if (known->rated_cycles > 0 || known->rated_years > 0 || (use->is_dated && age > OUTLOOK_EARLY_YEARS)) return false;
    for (int i = 0; i < known->record.length; i++) {
        least_soh = lesser(least_soh, knot_soh[i]);
        most_soh = greater(most_soh, knot_soh[i]);
    }
    return most_soh - least_soh < OUTLOOK_EARLY_FADE_SOH && age + ends[HIGH] > OUTLOOK_EARLY_RATIO * (age + ends[LOW]);
}

/* The curves' answer, averaged with the network's by how likely it is that this is a cell in a laboratory. */
static outlook joined(const edge_rul_cell *cell, const edge_rul_use *use, const edge_rul_posterior *posterior) {
    const float age = age_of(use), horizon = horizon_of(use);
    /* The network knows no data sheet, so one keeps it back until some of the rated cycles have been run. */
    const float share =
        posterior->bench / (1 + OUTLOOK_SHEET_SHARE * cell->known.rated_cycles / greater(use->cycle, 1));
    const float *own = posterior->ends;
    outlook found = {{own[MIDDLE], own[LOW], own[HIGH]}, use->is_dated, false, false};
    if (share > OUTLOOK_LEAST_NETWORK_SHARE) {
        const outlook network = tracked(cell, posterior);
        const float margin = OUTLOOK_NEAR_SHARE * age;
        for (int end = 0; end < 3; end++) {
            const float its = lesser(network.ends[end] / (use->pace > 0 ? use->pace : 1), horizon);
            found.ends[end] = greater(powf(own[end] + margin, 1 - share) * powf(its + margin, share) - margin, 0);
        }
        found.unfamiliar = network.unfamiliar && share > 0.5f;
    }
    found.unfamiliar = found.unfamiliar || posterior->soh[MIDDLE] > FOLLOWER_OVERRATED_SOH;
    found.too_early = is_too_early(&cell->known, use, posterior->knot_soh, found.ends);
    for (int end = 0; end < 3; end++) found.ends[end] = found.ends[end] < 0.99f * horizon ? found.ends[end] : INFINITY;
    return found;
}

static int32_t whole(float value) { return value < RATINGS_MOST_CYCLES ? (int32_t)(value + 0.5f) : EDGE_RUL_UNKNOWN; }

static void set_what_is_left(const edge_rul_known *known, const edge_rul_use *use, const outlook *ahead,
                             edge_rul_life *life) {
    const float most_years = PACE_MOST_YEARS - use->years + lesser(use->installed_years, 0);
    int32_t *const cycles[3] = {&life->rul_cycles, &life->rul_low, &life->rul_high};
    int32_t *const days[3] = {&life->rul_days, &life->rul_days_low, &life->rul_days_high};
    float by_pace[3];
    edge_rul_clock_years_for(&known->age.clock, ahead->ends, by_pace);
    for (int end = 0; end < 3; end++) {
        const float years = ahead->in_years ? ahead->ends[end] : by_pace[end];
        if (years < most_years) *days[end] = whole(years * CONTRACT_YEAR_DAYS);
        if (!ahead->in_years) *cycles[end] = whole(ahead->ends[end]);
        if (ahead->in_years && years < most_years) *cycles[end] = whole(years * use->pace);
    }
    if (life->rul_cycles != EDGE_RUL_UNKNOWN) life->eol_cycle = known->age.cycle + life->rul_cycles;
}

/* A model that has its own bank of curves leads with them. Any other has them judge only uncertain readings. */
void edge_rul_answer(const edge_rul_cell *cell, edge_rul_life *life) {
    const edge_rul_known *known = &cell->known;
    const edge_rul_use use = use_of(known);
    edge_rul_posterior health;
    bool has_ended;
    const bool is_judged = MODEL_LEADS_WITH_CURVES || known->record.newest.noise_soh >= 0;
    if (is_judged) {
        if (!edge_rul_find_posterior(known, &use, MODEL_LEADS_WITH_CURVES ? horizon_of(&use) : 0, &health)) {
            life->flags |= EDGE_RUL_FLAG_UNFAMILIAR;
            return;
        }
        const float most_soh = health.soh[MIDDLE] * expf(health.scale_doubt);
        has_ended = known->record.count > 1 && most_soh < known->eol_soh - HEALTH_TIE_SOH;
    } else {
        take_as_read(&known->record, &health);
        has_ended = has_ended_as_read(known);
    }
    life->soh = health.soh[MIDDLE];
    life->soh_low = health.soh[LOW];
    life->soh_high = health.soh[HIGH];
    if (has_ended) {
        life->rul_cycles = life->rul_low = life->rul_high = 0;
        if (use.is_dated) life->rul_days = life->rul_days_low = life->rul_days_high = 0;
        life->eol_cycle = whole(crossing(known, health.knot_soh) + 0.499f);
        life->status = EDGE_RUL_STATUS_END_OF_LIFE;
        return;
    }
    outlook ahead = MODEL_LEADS_WITH_CURVES ? joined(cell, &use, &health) : tracked(cell, &health);
    if (is_judged && known->record.count == 1 && health.soh[HIGH] < known->eol_soh) CLEAR(ahead.ends);
    set_what_is_left(known, &use, &ahead, life);
    if (ahead.unfamiliar) life->flags |= EDGE_RUL_FLAG_UNFAMILIAR;
    if (ahead.too_early) life->flags |= EDGE_RUL_FLAG_TOO_EARLY;
    if (known->record.count >= (MODEL_LEADS_WITH_CURVES ? FOLLOWER_WARM_READINGS : TRACKER_WARM_READINGS)) {
        life->status = life->eol_cycle == EDGE_RUL_UNKNOWN ? EDGE_RUL_STATUS_BEYOND_HORIZON : EDGE_RUL_STATUS_OK;
    }
}
